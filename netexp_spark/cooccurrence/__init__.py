"""Telling real co-occurrence from chance, by the fixed degree sequence model. See `job.py`."""
