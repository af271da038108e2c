"""Lining a table's column up with a graph's nodes, on the driver or on the executors."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import from_arrays, to_driver
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import join_on_id
from netexp_spark.graph.per_node import PerNode, Values
from netexp_spark.runtime.hashing import unscramble


def column_by_node(
    graph: Graph, table: DataFrame, convert: Callable[[pa.ChunkedArray], Values], *, sharded: bool
) -> PerNode:
    """The one other column of a table with at most one row for each id, by node.

    `convert` turns any stretch of it into an array. A node that the table lacks has a null.
    """
    if not sharded:
        return convert(graph.align(table).column(0))
    places = graph.blocks.map_parts(
        lambda part, held: (
            {"id": unscramble(b.keys), "_node": b.nodes, "_block": np.full(len(b.keys), part)}
            for b in held
        )
    )
    nodes = graph.codebook.decode(from_arrays(places, "id long, _node int, _block long"), "id")
    rows, [name] = join_on_id(nodes, table, "left").drop("id"), table.drop("id").columns
    nothing = to_driver(rows.select(name).limit(0)).column(0)
    tables = graph.engine.to_parts(rows, F.col("_block"), graph.blocks.parts)
    return tables.map_parts(
        lambda _, held: [convert(next((t.sort_by("_node")[name] for t in held), nothing))]
    ).keep()
