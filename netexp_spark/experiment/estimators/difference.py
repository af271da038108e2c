"""`difference`: the difference between the arms' means, with CR2 errors."""

import numpy as np

from netexp_spark.experiment.estimation.fit import Fit
from netexp_spark.experiment.estimation.regression import ArmsFit
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.estimation.trial import Trial
from netexp_spark.runtime.arrays import Floats


def estimate(trial: Trial) -> Fit:
    return ArmsFit(trial, with_covariates=False)


def subtract_means(trial: Trial) -> Floats:
    """Only the estimates, as arms × outcomes, which is much quicker. NaN for an empty arm."""

    def add_by_arm(sample: Sample) -> Floats:
        weights, columns = sample.population.weights, sample.outcomes.T
        summed = [weights, *(columns if weights is None else columns * weights)]
        return np.array([np.bincount(sample.arms, each, len(trial.chances)) for each in summed])

    totals = trial.add_up(add_by_arm)
    means = totals[1:] / np.where(totals[0] > 0, totals[0], np.nan)
    return np.asarray(means.T[1:] - means.T[0])
