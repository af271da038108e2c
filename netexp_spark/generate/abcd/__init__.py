"""The ABCD generator. `abcd.py` has the model, and `job.py` runs it on an engine."""
