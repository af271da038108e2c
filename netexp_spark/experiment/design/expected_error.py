"""A candidate, and what it is expected to get wrong, in standard deviations of the outcome.

The launch's estimate decides between candidates, and its error comes from replays. That of the gap
between the arms has a formula:

    bias      spillover × leakage
    variance  ((1 − icc) / nodes + icc / effective clusters) × (1 / p₀ + 1 / p₁)

p₀ is the first arm's share and p₁ the smallest of the others. With two arms that factor is
1 / (p (1 − p)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy.special import stdtr

from netexp_spark.clustering.quality import Quality
from netexp_spark.experiment.design.prediction import PredictedError
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.experiment.plan.arms import Arms
from netexp_spark.experiment.settings import FEWEST_EFFECTIVE_CLUSTERS
from netexp_spark.runtime.arrays import Floats

# What an arm needs, at any stage of a ramp, for most salts to give it an error bar.
FEWEST_CLUSTERS_IN_AN_ARM, _FEWEST_NODES_IN_AN_ARM = 4, 15
LEVEL = 1.06  # ranges within this factor of the narrowest are as good
_AS_STEADY = 1.02  # likewise for the standard errors of the gap between the arms


@dataclass(frozen=True)
class Assumptions:
    spillover: float  # the effect on a node of treating all its neighbours
    icc: float  # the correlation of outcomes within a cluster
    variance: float = 1.0  # the share of the outcome's that covariates leave
    start: float = 0.5  # the smallest share that an arm must be able to have
    error_rate: float = 0.05  # of a two-sided test


@dataclass(frozen=True)
class Candidate:
    """One clustering that `design` could randomise, and the error that it is expected to give."""

    name: str
    method: str
    quality: Quality
    nodes: int
    arms: Arms
    assumed: Assumptions
    measured_variance: float | None = None  # on a baseline and with every cluster
    traffic: float = 1.0  # the share of the clusters that take part
    launch: PredictedError | None = None  # unless it is too small for an estimate

    @property
    def bias(self) -> float:
        return self.assumed.spillover * self.quality.leakage

    @property
    def std_error(self) -> float:
        if self.measured_variance is not None:
            return math.sqrt(self.measured_variance / self.traffic)
        control, *others = self.arms.values()
        icc, factor = self.assumed.icc, self.assumed.variance * (1 / control + 1 / min(others))
        per_node = (1 - icc) / self.nodes + icc / self.quality.effective_clusters
        return math.sqrt(per_node * factor / self.traffic)

    @property
    def rmse(self) -> float:
        return math.hypot(self.bias, self.std_error)

    @property
    def mde(self) -> float:
        """The effect that the test finds with 80% power."""
        quantiles = self._critical + t_quantile(self._freedom, 0.8)
        return float(quantiles) * self.std_error

    @property
    def width(self) -> float | None:
        """Of the launch's range."""
        return self.launch.widths[self.assumed.spillover] if self.launch else None

    @property
    def least_share(self) -> float:
        """The smallest that an arm can have, as at the start of a ramp."""
        by_clusters = FEWEST_CLUSTERS_IN_AN_ARM / self.quality.effective_clusters
        return max(by_clusters, _FEWEST_NODES_IN_AN_ARM / self.nodes) / self.traffic

    @property
    def eligible(self) -> bool:
        taking_part = self.quality.effective_clusters * self.traffic
        by_clusters = FEWEST_CLUSTERS_IN_AN_ARM / taking_part <= self.assumed.start
        return taking_part >= FEWEST_EFFECTIVE_CLUSTERS and by_clusters

    def power(self, effects: Floats) -> Floats:
        critical, shifts = self._critical, effects / (self.std_error or 1e-300)
        power: Floats = stdtr(self._freedom, shifts - critical) + stdtr(
            self._freedom, -shifts - critical
        )
        return power

    def cautious_width(self, spillover: float) -> float:
        """The range's width plus its own standard error, so that no candidate wins by luck.

        A baseline is one draw of the metric, which tells the variance between few clusters poorly.
        """
        if self.launch is None:
            return math.inf
        of_baseline = self.launch.widths[0] / math.sqrt(2 * self.quality.effective_clusters)
        is_measured = self.measured_variance is not None
        return self.launch.widths[spillover] + math.hypot(
            self.launch.doubt, is_measured * of_baseline
        )

    def outdoes(self, other: "Candidate") -> bool:
        """Whether it leaks less at no cost in noise, which takes no replays to see."""
        leaks_less = self.quality.leakage < other.quality.leakage
        return leaks_less and self.std_error <= _AS_STEADY * other.std_error

    @property
    def _critical(self) -> float:
        return float(t_quantile(self._freedom, 1 - self.assumed.error_rate / 2))

    @property
    def _freedom(self) -> float:
        return max(1.0, self.quality.effective_clusters * self.traffic - 2)


@dataclass(frozen=True)
class TwoSidedCandidate(Candidate):
    """Users have no arms to compare, so all its errors are those of the launch's estimate."""

    @property
    def bias(self) -> float:
        return self.launch.bias if self.launch else self.assumed.spillover

    @property
    def std_error(self) -> float:
        return self.launch.std_error if self.launch else 1.0

    @property
    def mde(self) -> float:
        return self.launch.mde if self.launch else super().mde


def best(candidates: Sequence[Candidate], spillover: float | None = None) -> Candidate:
    """The eligible one with the narrowest range, or of some that are level, the steadiest estimate.

    If none has a range, it is the one with the least rmse. If none is eligible, it is the first.
    """
    size = candidates[0].assumed.spillover if spillover is None else spillover
    eligible = sorted(
        (each for each in candidates if each.eligible), key=lambda each: each.cautious_width(size)
    )
    level = [
        each
        for each in eligible
        if each.cautious_width(size) <= LEVEL * eligible[0].cautious_width(size)
    ]
    return min(
        (each for each in level if not any(other.outdoes(each) for other in level)),
        key=lambda each: each.launch.rmse if each.launch else each.rmse,
        default=candidates[0],
    )
