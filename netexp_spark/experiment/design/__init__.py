"""`design`: choosing the clustering to randomise. `job.py` is the way in."""
