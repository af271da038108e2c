"""The CKB generator. `ckb.py` has the model, and `job.py` runs it on an engine."""
