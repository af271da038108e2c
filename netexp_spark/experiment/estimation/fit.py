"""What an estimator gives back. From it come the effects on plain metrics and ratios, and lifts."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netexp_spark.experiment.estimation.inference import (
    Effect,
    Interval,
    Linearised,
    linearise,
    make_effect,
)
from netexp_spark.experiment.estimation.launch import Launch
from netexp_spark.experiment.estimation.rounding import OF_A_FIT, resolution_of, settle, variance_of
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.estimation.trial import Metrics
from netexp_spark.runtime.arrays import Floats


class Fit(ABC):
    """Its results are indexed by arm, leaving out the control, and then by metric."""

    precision = OF_A_FIT

    def __init__(self, metrics: Metrics, terms: Floats) -> None:
        """`terms` is arms × (the control's mean, the arm's effect) × outcomes, still shifted."""
        self.metrics = metrics
        self.untreated: Floats = terms[0, 0] + metrics.shift  # each outcome's mean
        self.parts: dict[str, Fit] = {}  # further rows, by name
        self.figures: dict[str, float] = {}  # for the summary
        resolution = resolution_of(metrics.mean_squares, metrics.shift, self.precision)
        self._resolution = resolution[metrics.columns]
        self._found = self._linearise(terms)

    @abstractmethod
    def _errors(self, slopes: Floats) -> tuple[Floats, Floats]:
        """The standard errors and degrees of freedom of a statistic for each arm and metric.

        `slopes` is arms × metrics × terms × the metric's outcomes: its derivatives by the terms.
        """

    def effects(self) -> Floats:
        """The first axis has the estimate, its standard error and its df. NaN if undetermined."""
        return self._intervals(self._found.effect, self._found.effect_slope)

    def ranges(self, effects: Floats) -> Floats | None:
        """The low and the high end of the range around `effects`, if the estimator has one."""
        return None

    def residuals(self, sample: Sample) -> Floats:
        """The outcomes without their effects. The `aa` check replays these, for a verdict."""
        raise NotImplementedError

    def results(self, by_sign: Floats | float = 0.0) -> Sequence[Sequence[Effect | Launch | None]]:
        """With their lifts. `by_sign` is the outcomes' `sum_by_sign`, over the number of nodes."""
        return self._with_lifts(by_sign)

    def _with_lifts(self, by_sign: Floats | float) -> list[list[Effect | None]]:
        signs = np.broadcast_to(by_sign, (2, len(self.untreated)))[:, self.metrics.columns]
        numbers = np.array([self._intervals(*statistic) for statistic in self._found.statistics])
        return [
            [
                make_effect([Interval(*each) for each in statistics], signs[:, metric])
                for metric, statistics in enumerate(by_metric)
            ]
            for by_metric in numbers.transpose(2, 3, 0, 1).tolist()
        ]

    def _linearise(self, terms: Floats) -> Linearised:
        values = terms.copy()
        values[:, 0] += self.metrics.shift
        return linearise(values[:, :, self.metrics.columns].swapaxes(1, 2), self._resolution)

    def _intervals(self, estimates: Floats, slopes: Floats) -> Floats:
        is_finite = np.isfinite(slopes).all(axis=(2, 3)) & np.isfinite(estimates)
        slopes = np.where(is_finite[..., None, None], slopes, 0)
        errors, freedom = self._errors(slopes)
        resolution = (abs(slopes).sum(axis=2) * self._resolution).sum(axis=2)
        return np.where(
            is_finite, np.array([*settle(estimates, errors, resolution), freedom]), np.nan
        )


class Terms(NamedTuple):
    """The control's mean, and then each other arm's effect. One that is undetermined is NaN."""

    values: Floats  # terms × outcomes
    covariance: Floats  # terms × outcomes × terms × outcomes
    freedom: Floats  # for each term

    @classmethod
    def of_arms(cls, means: Floats, covariances: Floats, freedom: Floats) -> "Terms":
        """From each arm's own estimate of the outcomes' means, if those are independent."""
        contrasts = np.eye(len(means))
        contrasts[1:, 0] = -1
        values = np.vstack((means[0], means[1:] - means[0]))
        return cls(values, np.einsum("ca,da,amn->cmdn", contrasts, contrasts, covariances), freedom)


class CovarianceFit(Fit):
    """The usual kind, whose errors follow from the covariance of its terms."""

    def __init__(self, metrics: Metrics, terms: Terms) -> None:
        others = np.arange(1, len(terms.values))
        pairs = np.column_stack((0 * others, others))
        super().__init__(metrics, terms.values[pairs])
        # For each arm and metric, the places of its terms in the flattened covariance.
        places = pairs[:, None, :, None] * len(metrics.shift) + metrics.columns[:, None]
        places = places.reshape(*places.shape[:2], -1)
        flat = terms.covariance.reshape(terms.values.size, -1)
        self._covariances = flat[places[..., None], places[..., None, :]]
        self._freedom = terms.freedom[others, None]

    def _errors(self, slopes: Floats) -> tuple[Floats, Floats]:
        variances = variance_of(slopes.reshape(self._covariances.shape[:3]), self._covariances)
        return np.sqrt(variances), np.broadcast_to(self._freedom, variances.shape)
