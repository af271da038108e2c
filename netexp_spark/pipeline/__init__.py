"""Pipeline files: reading one, finding the run to continue, and telling which steps must run."""
