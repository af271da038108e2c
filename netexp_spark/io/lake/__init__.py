"""Tables that are many files: which files count, and what their folders add."""
