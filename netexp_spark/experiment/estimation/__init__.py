"""What the estimators are written against (`trial.py`, `fit.py`), and their arithmetic."""
