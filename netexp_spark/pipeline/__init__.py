"""Pipeline files: reading one, and telling whether a step must run again."""
