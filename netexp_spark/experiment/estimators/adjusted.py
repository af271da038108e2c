"""`adjusted`: the difference between the arms at the covariates' means, with CR2 errors.

Source: Lin (2013). Each arm has its own slope on each covariate, where the data allow one
(basis.py).
"""

from netexp_spark.experiment.estimation.fit import Fit
from netexp_spark.experiment.estimation.regression import ArmsFit
from netexp_spark.experiment.estimation.trial import Trial


def estimate(trial: Trial) -> Fit:
    return ArmsFit(trial, with_covariates=True)
