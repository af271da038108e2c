"""Experiments: a plan draws the arms, estimators read the outcomes, and `replay.py` repeats both.

`assignment`, `design`, `simulation` and `analysis` are the four jobs that are built on those.
"""
