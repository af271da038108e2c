"""A metric from before the experiment: it shows how noisy each design really is."""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.graph.graph import Graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError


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
