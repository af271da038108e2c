"""`analyze`: checks and estimates for a finished experiment. `job.py` is the way in."""
