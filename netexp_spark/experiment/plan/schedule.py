"""The arms of a switchback: one for each cluster in each period.

Each period that mirrors no other is a `blocked` assignment with a salt of its own, so its pairs of
clusters are split between the arms. A draw is one block in such a period and in its mirror. Draws
are independent, which is all that the analysis relies on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from netexp_spark.experiment.plan.points import draw_text
from netexp_spark.experiment.plan.timetable import Timetable
from netexp_spark.runtime.arrays import Flags, Ints


@dataclass(frozen=True)
class SwitchSchedule:
    """Its arrays are clusters × periods."""

    timetable: Timetable
    blocks: Ints  # each cluster's, numbered from 0
    treated: Flags

    @classmethod
    def draw(
        cls, timetable: Timetable, labels: Sequence[object], blocks: Sequence[int], salt: str
    ) -> "SwitchSchedule":
        originals, members = timetable.list_originals(), dict[int, list[int]]()
        for cluster, block in enumerate(blocks):
            members.setdefault(block, []).append(cluster)
        treated = np.zeros((len(labels), len(originals)), bool)
        for period, original in enumerate(originals):
            if original < period:
                treated[:, period] = ~treated[:, original]
                continue
            of_period = f"{salt}:period:{period}"
            for block, clusters in members.items():
                ranked = sorted(clusters, key=lambda at: draw_text(of_period, labels[at]))
                offset = draw_text(of_period, f"block:{block}")
                treated[ranked, period] = (np.arange(len(ranked)) + offset) / len(ranked) >= 0.5
        return cls(timetable, np.unique(blocks, return_inverse=True)[1], treated)

    @cached_property
    def draws(self) -> Ints:
        """Each unit's, numbered from 0."""
        pairs = np.unique(self.timetable.list_originals(), return_inverse=True)[1]
        return np.asarray(pairs * (self.blocks.max() + 1) + self.blocks[:, None])

    def replay(self, random: np.random.Generator) -> "SwitchSchedule":
        """As another salt would give it."""
        is_turned = random.random(self.draws.max() + 1) < 0.5
        return replace(self, treated=self.treated ^ is_turned[self.draws])

    def as_table(self, labels: pa.Array, arms: Sequence[str]) -> pa.Table:
        """Times are text in ISO 8601, which no session's time zone can shift."""
        clusters, periods = (each.ravel() for each in np.indices(self.treated.shape))
        borders = map(self.timetable.moment_of, range(self.timetable.periods + 1))
        times = pa.array([moment.isoformat() for moment in borders])
        return pa.table(
            {
                "cluster": labels.take(clusters),
                "period": periods,
                "start": times.take(periods),
                "end": times.take(periods + 1),
                "arm": pa.array(arms).take(self.treated.ravel().astype(np.int8)),
            }
        )
