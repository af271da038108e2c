"""A metric from before the experiment: it shows how noisy each design really is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.engine.base import Engine
from netexp_spark.experiment.assignment.mechanism import Mechanism
from netexp_spark.experiment.assignment.plan import Plan
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.errors import InputError

_BLOCKINGS, _REPLAYS_EACH = 16, 64


@dataclass(frozen=True)
class Baseline:
    scores: Floats  # by node number, in standard deviations from the mean; NaN where missing
    sd: float

    @classmethod
    def of(cls, graph: Graph, values: DataFrame, metric: str) -> "Baseline":
        """Standardise a table of (id, v0) over the graph's nodes."""
        found = graph.align(values)["v0"].to_numpy()
        known = found[~np.isnan(found)]
        if len(known) < 2 or not 0 < np.ptp(known) < 1e150:
            raise InputError(
                f"The baseline {metric!r} is constant, infinite or missing for the graph's nodes. "
                "Check its ids, or choose another --metric."
            )
        if len(known) < len(found):
            progress.warn(
                f"{len(found) - len(known):,} of the graph's nodes have no baseline {metric!r}. "
                "They count as having no outcome either."
            )
        sd = float(known.std(ddof=1))
        return cls((found - known.mean()) / sd, sd)

    def variances(
        self, engine: Engine, labellings: Sequence[Ints], plan: Plan, seed: int
    ) -> list[float]:
        """The variance of the difference in means under each clustering, over replayed assignments.

        The replays block on size alone. Blocks that are set by the baseline fit its noise too, and
        would promise a precision that only an outcome equal to the baseline could have.
        """
        known = ~np.isnan(self.scores)
        tables: list[tuple[Ints, Any, Any]] = [
            (
                np.bincount(labels),
                np.bincount(labels, known),
                np.bincount(labels, np.nan_to_num(self.scores)),
            )
            for labels in labellings
        ]
        shared = engine.share(tables)
        blockings = engine.scatter(range(_BLOCKINGS), min(_BLOCKINGS, engine.cores))
        found = blockings.map(
            lambda blocking: [
                replay_differences(*table, plan, seed, blocking) for table in shared.value
            ]
        ).collect()
        shared.destroy()
        return [float(np.mean(np.concatenate(parts) ** 2)) for parts in zip(*found, strict=True)]


def replay_differences(
    sizes: Ints, counts: Floats, totals: Floats, plan: Plan, seed: int, blocking: int
) -> Floats:
    """The difference in means under some assignments, where there is no effect.

    It compares the control with the smallest other arm. The arrays are by cluster: its size, how
    many of its nodes have a baseline, and their total. `blocking` picks one way to block equal
    sizes.
    """
    mechanism = Mechanism.of_scheme(plan.scheme, sizes, plan.arms, blocking)
    compared = [0, 1 + int(np.argmin(mechanism.shares[1:]))]
    differences = np.ones(
        _REPLAYS_EACH
    )  # an empty arm counts as an error of one standard deviation
    for replay in range(_REPLAYS_EACH):
        arms = mechanism.draw(seed, blocking * _REPLAYS_EACH + replay)
        nodes, sums = (
            np.bincount(arms, each, len(mechanism.shares))[compared] for each in (counts, totals)
        )
        if nodes.all():
            differences[replay] = sums[1] / nodes[1] - sums[0] / nodes[0]
    return differences
