"""The estimators' names. `estimators.py` says what each one is."""

REGRESSIONS = ("difference", "adjusted", "linear")
WEIGHTED = ("horvitz_thompson", "hajek")
CORRECTED = "corrected"
ESTIMATORS = (*REGRESSIONS, *WEIGHTED, CORRECTED)
