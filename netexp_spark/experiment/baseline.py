"""A metric from before the experiment: it shows how noisy each design really is."""

import math
from dataclasses import dataclass, replace

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.engine.quantiles import find_quantiles
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.lookup import with_slices
from netexp_spark.graph.node_columns import column_by_node
from netexp_spark.graph.per_node import PerNode, map_nodes, reduce_nodes
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, exact_sum
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import scramble

_STEP = 2.0**-20  # multiples of this add up exactly, in any order


@dataclass(frozen=True)
class Baseline:
    scores: PerNode  # in standard deviations from the mean; NaN where missing
    mean: float
    sd: float
    has_lift: bool  # whether the mean is far enough from 0 for a share of it to make sense
    variance: float = 1.0  # of the scores

    @classmethod
    def of(
        cls, graph: Graph, values: DataFrame, metric: str | None, cap: float | None = None
    ) -> "Baseline":
        """Standardise a table of (id, value) over the graph's nodes, below the quantile `cap`.

        A covariate that was made from a log's earlier days has no `metric`, and its gaps no
        warning.
        """
        found = column_by_node(
            graph, values, lambda column: column.to_numpy() * 1.0, sharded=not graph.is_small
        )
        if cap is not None:
            known = with_slices(graph.blocks, graph.bounds, found).map(lambda p: [_known(p[1])])
            [limit] = find_quantiles(known, cap)
            found = map_nodes(lambda part: np.minimum(part, limit), found)
        least, most = reduce_nodes(_find_extremes, found, merge=np.maximum) * [-1, 1]
        if metric is None and not most > least:  # as for a flag that every node has
            return cls(map_nodes(np.zeros_like, found), 0.0, 1.0, False)
        if not 0 < most - least < 1e150:
            remedy = "Check its ids," if cap is None else "Check its ids, raise --cap,"
            raise InputError(
                f"The baseline {metric!r} is constant, infinite or missing for the graph's nodes. "
                f"{remedy} or choose another column."
            )
        count, total, positive = reduce_nodes(_add_up, found)
        if metric is not None and (missing := graph.counts.nodes - count):
            progress.warn(f"{missing:,} of the graph's nodes have no baseline {metric!r}.")
        mean = float(total / count)
        squares = reduce_nodes(lambda part: exact_sum((_known(part) - mean) ** 2), found)
        sd = math.sqrt(squares / (count - 1))
        has_lift = abs(total) >= 2 * min(positive, positive - total) and total != 0
        return cls(map_nodes(lambda part: (part - mean) / sd, found), mean, sd, has_lift)

    def adjusted(self, covariates: list["Baseline"]) -> "Baseline":
        """Less what the covariates explain. A missing covariate counts as its mean."""
        columns = [self.scores, *(each.scores for each in covariates)]
        products = reduce_nodes(_multiply, *columns).astype(np.float64)
        slopes = np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=1e-10)[0].round(6)
        left = 1 - slopes @ products[1:, 0] / products[0, 0]
        if left < 1e-4:
            raise InputError(
                "The covariates repeat the baseline's --metric, so no noise would be left. Name "
                "ones from an earlier time, or give --covariate-correlation instead."
            )

        def residuals(scores: Floats, *others: Floats) -> Floats:
            fitted = (
                slope * np.nan_to_num(each) for slope, each in zip(slopes, others, strict=True)
            )
            return _round(scores - sum(fitted))

        return replace(self, scores=map_nodes(residuals, *columns), variance=float(left))

    def as_own_covariate(self, graph: Graph, correlation: float) -> "Baseline":
        """What would be left of a later outcome that has this correlation with it.

        What lasts is taken to be what follows the graph, and the share 1 − correlation of that
        stays. The rest is each node's own luck, for which its score with a random sign stands in.
        """
        left = 1 - correlation**2
        luck = math.sqrt(left - (1 - correlation) ** 2)
        signs = graph.hold(graph.blocks.map(lambda block: scramble(block.keys) % 2 * 2 - 1))
        scores = map_nodes(
            lambda part, sign: _round(part * (1 - correlation + luck * sign)), self.scores, signs
        )
        return replace(self, scores=scores, variance=left)


def _round(scores: Floats) -> Floats:
    return np.round(scores / _STEP) * _STEP


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _find_extremes(values: Floats) -> Floats:
    return np.array([(sign * _known(values)).max(initial=-np.inf) for sign in (-1, 1)])


def _add_up(values: Floats) -> Floats:
    known = _known(values)
    return np.array([len(known), exact_sum(known), exact_sum(known[known > 0])])


def _multiply(*columns: Floats) -> Floats:
    """Exactly, over the nodes that have the first."""
    known = [np.nan_to_num(column[~np.isnan(columns[0])]) for column in columns]
    return np.array([[exact_sum(one * other) for one in known] for other in known])
