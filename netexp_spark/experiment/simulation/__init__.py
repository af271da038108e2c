"""`simulate`: experiments with a known effect. `job.py` is the way in."""
