"""What a design is expected to get wrong, in standard deviations of the outcome.

    bias      spillover × leakage
    variance  ((1 − icc) / nodes + icc / effective clusters) × (1 / p₀ + 1 / p₁)

p₀ is the first arm's share and p₁ the smallest of the others. With two arms that factor is
1 / (p (1 − p)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from scipy.special import stdtr

from netexp_spark.clustering.quality import Quality
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.experiment.plan.arms import Arms
from netexp_spark.runtime.arrays import Floats

FEWEST_EFFECTIVE_CLUSTERS = 20


@dataclass(frozen=True)
class Assumptions:
    spillover: float  # the effect on a node of treating all its neighbours
    icc: float  # the correlation of outcomes within a cluster


@dataclass(frozen=True)
class Candidate:
    """One clustering that `design` could randomise, and the error that it is expected to give."""

    name: str
    method: str
    quality: Quality
    nodes: int
    arms: Arms
    assumed: Assumptions
    measured_variance: float | None = (
        None  # on a baseline and with every cluster, in place of the formula
    )
    traffic: float = 1.0  # the share of the clusters that take part

    @property
    def bias(self) -> float:
        return self.assumed.spillover * self.quality.leakage

    @property
    def std_error(self) -> float:
        if self.measured_variance is not None:
            return math.sqrt(self.measured_variance / self.traffic)
        control, *others = self.arms.values()
        icc = self.assumed.icc
        per_node = (1 - icc) / self.nodes + icc / self.quality.effective_clusters
        return math.sqrt(per_node * (1 / control + 1 / min(others)) / self.traffic)

    @property
    def rmse(self) -> float:
        return math.hypot(self.bias, self.std_error)

    @property
    def mde(self) -> float:
        """The effect that a two-sided test at 5% finds with 80% power."""
        return (
            float(t_quantile(self._freedom, 0.975) + t_quantile(self._freedom, 0.8))
            * self.std_error
        )

    @property
    def eligible(self) -> bool:
        return self.quality.effective_clusters * self.traffic >= FEWEST_EFFECTIVE_CLUSTERS

    def power(self, effects: Floats) -> Floats:
        critical, shifts = t_quantile(self._freedom, 0.975), effects / self.std_error
        power: Floats = stdtr(self._freedom, shifts - critical) + stdtr(
            self._freedom, -shifts - critical
        )
        return power

    def under(self, assumed: Assumptions) -> "Candidate":
        return replace(self, assumed=assumed)

    @property
    def _freedom(self) -> float:
        return max(1.0, self.quality.effective_clusters * self.traffic - 2)


def best(candidates: Sequence[Candidate]) -> Candidate:
    """The eligible candidate with the least error. If none is eligible, the first candidate."""
    eligible = [candidate for candidate in candidates if candidate.eligible]
    return min(eligible, key=lambda candidate: candidate.rmse, default=candidates[0])
