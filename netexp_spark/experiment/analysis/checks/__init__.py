"""What must hold before an experiment's estimates can be believed. `check.py` says what one is."""
