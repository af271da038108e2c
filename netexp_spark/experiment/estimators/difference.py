"""`difference`: the difference between the arms' means, with CR2 errors, or within strata."""

from netexp_spark.experiment.estimation.fit import Fit
from netexp_spark.experiment.estimation.strata import compare_arms
from netexp_spark.experiment.estimation.switching import estimate_gap
from netexp_spark.experiment.estimation.trial import Trial


def estimate(trial: Trial) -> Fit | None:
    return estimate_gap(trial) if trial.switchback else compare_arms(trial, with_covariates=False)
