"""Node weights to balance on, and the capacity of a cluster."""

import math
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.clustering.balance import capacity_for
from netexp_spark.clustering.multilevel.scheme import Goal
from netexp_spark.engine.frames import double_or_null
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import id_column, require_columns, require_unique_ids
from netexp_spark.graph.node_columns import column_by_node
from netexp_spark.graph.per_node import PerNode, map_nodes, reduce_nodes
from netexp_spark.runtime.arrays import Floats, Ints, exact_sum
from netexp_spark.runtime.errors import InputError

_MARGIN = 1e-9  # so that the balance holds in whatever order someone adds the weights


@dataclass(frozen=True)
class Loads:
    values: PerNode
    total: float
    heaviest: float
    are_whole: bool

    @classmethod
    def of(cls, values: PerNode) -> "Loads":
        total = float(reduce_nodes(exact_sum, values))
        heaviest, fraction = reduce_nodes(
            lambda loads: np.array([loads.max(initial=0), (loads % 1).max(initial=0)]),
            values,
            merge=np.maximum,
        )
        return cls(values, total, float(heaviest), total < 2**53 and not fraction)

    @property
    def scale(self) -> float:
        """The factor in `whole`. It is a power of two, which changes no digit."""
        return 1.0 if self.are_whole else 2.0 ** (51 - math.ceil(math.log2(self.total)))

    @property
    def whole(self) -> PerNode:
        """The loads scaled and rounded up to whole numbers, whose sums are exact in any order."""
        scale = self.scale
        return map_nodes(lambda loads: np.ceil(loads * scale), self.values)


def loads_of(graph: Graph, nodes: DataFrame, weight: str, *, sharded: bool = False) -> Loads:
    """A column of a table of nodes."""
    require_columns(nodes, "id", weight)
    table = nodes.select(id_column(nodes, "id").alias("id"), double_or_null(weight).alias("weight"))
    require_unique_ids(table, "nodes")
    values = column_by_node(
        graph, table, lambda found: np.array(found.fill_null(-1.0)), sharded=sharded
    )
    if bad := reduce_nodes(
        lambda loaded: int((~((loaded >= 0) & (loaded <= 1e100))).sum()), values
    ):
        raise InputError(
            f"{bad:,} of the graph's nodes have no --node-weight, or one that is negative or not "
            "finite. Give every node a weight; 0 is allowed."
        )
    if (loads := Loads.of(values)).heaviest < 1e-100:
        raise InputError("Every --node-weight is 0. Choose another column, or none.")
    return loads


def goal_for(graph: Graph, k: int, imbalance: float, loads: Loads | None) -> Goal:
    """k and the capacity of a cluster, after refusing a node that is too heavy for any."""
    if loads is None:
        return Goal(k, float(capacity_for(graph.counts.nodes, k, imbalance)))
    total, heaviest = loads.total, loads.heaviest
    if loads.are_whole:
        capacity = float(capacity_for(int(total), k, imbalance))
    else:
        capacity = total / k * max(1 + imbalance - _MARGIN, 1 + _MARGIN)
    if heaviest > capacity:
        raise InputError(
            f"One node weighs {heaviest:g}, more than the {capacity:g} that each of {k:,} clusters "
            f"may hold. Lower -k to {max(1, int(total / heaviest)):,}, raise --imbalance, "
            "or cap the weights."
        )
    return Goal(k, capacity)


def require_balance(goal: Goal, sizes: Floats | Ints) -> None:
    if sizes.max() > goal.capacity:
        needed = sizes.max() * goal.k / sizes.sum() - 1
        raise InputError(
            f"The node weights are too uneven to pack into {goal.k:,} clusters within the "
            f"imbalance. Lower -k, or raise --imbalance to {needed + 0.0005:.3f}."
        )
