"""The effect of a launch, what it is made of, and the range around it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.experiment.estimation.inference import Effect, Interval
from netexp_spark.runtime.arrays import Floats

UNKNOWN_EDGES_LEAK = 2  # times as often as the known ones


@dataclass(frozen=True)
class Launch:
    """What launching one arm to everyone would do to one metric."""

    effect: Effect
    leaked: float  # what a comparison of the arms misses
    # The same if the spillover were straight, which is the sharper test of whether there is any.
    leak_test: Interval
    leakage: float
    # What edges that the graph lacks may add. It has the spillover's sign, and the error's units.
    unknown: float

    @property
    def range(self) -> tuple[float, float]:
        return self.effect.absolute.ends(self.unknown)

    @property
    def widths(self) -> dict[str, float]:
        """The range's width, by its cause."""
        whole = self.effect.absolute
        ends = replace(whole, bias=0.0).ends(), whole.ends(), self.range
        widths = np.diff([0, *(high - low for low, high in ends)]).tolist()
        return dict(zip(("chance", "shape", "edges"), widths, strict=True))

    def map_intervals(self, change: Callable[[Interval], Interval]) -> "Launch":
        return replace(
            self, effect=self.effect.map_intervals(change), leak_test=change(self.leak_test)
        )


def range_of_launch(ends: Floats, unknown: Floats) -> Floats:
    """From the low and the high end of the interval, to those of the range."""
    return np.array([ends[0] + np.minimum(unknown, 0), ends[1] + np.maximum(unknown, 0)])


def unseen_share(unknown_edges: float, leakage: float, alone: float) -> float:
    """What edges that the graph lacks may add to a launch, as a share of the spillover.

    An unknown edge inside a cluster does no harm, as its effect shows in the gap between the arms.
    But the clusters were fitted to the known edges, so the unknown ones leak more. The share
    `alone` of the nodes has no known edge, and may lack all of its spillover.
    """
    leaking = unknown_edges / (1 - unknown_edges) * min(1.0, UNKNOWN_EDGES_LEAK * leakage)
    return leaking + (min(alone, unknown_edges) / (1 - alone) if alone < 1 else 0.0)
