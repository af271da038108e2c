"""`analyze` for a two-sided experiment. `job.py` is the way in."""
