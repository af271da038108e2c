"""Random graphs with known communities: CKB and ABCD."""
