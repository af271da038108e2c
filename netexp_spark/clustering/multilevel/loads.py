"""Node weights to balance on, and the capacity of a cluster."""

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.clustering.balance import capacity_for
from netexp_spark.clustering.multilevel.scheme import Goal
from netexp_spark.engine.frames import double_or_null
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import id_column, require_columns, require_unique_ids
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError

_MARGIN = 1e-9  # so that the balance holds in whatever order someone adds the weights


def loads_of(graph: Graph, nodes: DataFrame, weight: str) -> Floats:
    """A column of a table of nodes, by node number."""
    require_columns(nodes, "id", weight)
    table = nodes.select(id_column(nodes, "id").alias("id"), double_or_null(weight).alias("weight"))
    require_unique_ids(table, "nodes")
    loads = np.array(graph.align(table)["weight"].fill_null(-1.0))
    if bad := int((~((loads >= 0) & (loads <= 1e100))).sum()):
        raise InputError(
            f"{bad:,} of the graph's nodes have no --node-weight, or one that is negative or not "
            "finite. Give every node a weight; 0 is allowed."
        )
    if loads.max() < 1e-100:
        raise InputError("Every --node-weight is 0. Choose another column, or none.")
    return loads


def goal_for(graph: Graph, k: int, imbalance: float, loads: Floats | None) -> Goal:
    """k and the capacity of a cluster, after refusing a node that is too heavy for any."""
    if loads is None:
        return Goal(k, float(capacity_for(graph.counts.nodes, k, imbalance)))
    total, heaviest = float(loads.sum()), float(loads.max())
    if total < 2**53 and not (loads % 1).any():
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
