"""The effect of a launch: its seen and its leaked part, and the range around it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.experiment.estimation.inference import Effect, Interval
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.runtime.arrays import Floats

MOST_LEAKED = 2  # the range lets the leaked part be up to this multiple of its estimate


@dataclass(frozen=True)
class Launch:
    """What launching one arm to everyone would do to one metric."""

    effect: Effect
    seen: Interval
    leaked: Interval
    leakage: float

    @property
    def range(self) -> tuple[float, float]:
        whole, seen = (
            np.array([part.estimate, part.std_error, part.df])
            for part in (self.effect.absolute, self.seen)
        )
        low, high = range_of_launch(whole, seen, self.leakage, self.seen.looks)
        return float(low), float(high)

    def map_intervals(self, change: Callable[[Interval], Interval]) -> "Launch":
        effect, seen, leaked = (
            self.effect.map_intervals(change),
            change(self.seen),
            change(self.leaked),
        )
        return replace(self, effect=effect, seen=seen, leaked=leaked)


def range_of_launch(
    whole: Floats, seen: Floats, leakage: float, looks: int = 1
) -> tuple[Floats, Floats]:
    """The two ends of the range.

    `whole` and `seen` are (estimate, standard error, df) of the launch's effect and of its seen
    part. The range is a rule of thumb, set by simulation. It spans four intervals:

    1. The launch's own.
    2. The seen part's, in case nothing really leaked.
    3. The launch's, if more leaked than a straight line says.
    4. The launch's, if the effect also travels two steps, or along edges that the graph lacks.

    The last two are already extremes, so their margins are one-sided.
    """
    margin, seen_margin = (
        t_quantile(part[2], 1 - 0.025 / looks) * part[1] for part in (whole, seen)
    )
    centres = np.array(
        [
            whole[0],
            seen[0],
            seen[0] + MOST_LEAKED * (whole[0] - seen[0]),
            whole[0] * (1 + two_step_leakage(leakage)),
        ]
    )
    one_sided = t_quantile(whole[2], 1 - 0.05 / looks) * whole[1]
    margins = np.array([margin, seen_margin, one_sided, one_sided])
    return (centres - margins).min(axis=0), (centres + margins).max(axis=0)


def two_step_leakage(leakage: float) -> float:
    return 1 - (1 - min(1.0, leakage)) ** 2
