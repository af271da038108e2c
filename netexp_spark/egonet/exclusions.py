"""The pairs that must never be suggested to each other, such as blocks and refused requests."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import materialise, to_tables
from netexp_spark.engine.shards import Shards
from netexp_spark.graph.by_key import with_codes
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import id_column
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints, by_owner, range_of
from netexp_spark.runtime.errors import InputError


def number_pairs(graph: Graph, pairs: DataFrame) -> tuple[DataFrame, int]:
    """(src, dst) as node numbers, and how many rows are of two nodes of the graph."""
    numbers = graph.numbering.toDF("code", "node")
    pairs = pairs.select(*(id_column(pairs, end).alias(end) for end in ("src", "dst")))
    for end in ("src", "dst"):
        coded = with_codes(pairs.withColumnRenamed(end, "id"), graph.codebook)
        pairs = (
            coded.join(numbers, "code", "left").drop("id", "code").withColumnRenamed("node", end)
        )
    pairs = materialise(pairs)
    rows, either, both = pairs.agg(
        F.count("*"),
        F.count(F.coalesce("src", "dst")),
        F.count(F.col("src").cast("long") + F.col("dst")),
    ).collect()[0]
    if rows and not either:
        raise InputError("No id in --exclude is a node of the graph. Check its two columns.")
    if rows > both:
        progress.warn(f"{rows - both:,} rows of --exclude have an id that is not in the graph.")
    return pairs.dropna().select("src", "dst"), int(both)


def send_to_ranges(pairs: DataFrame, bounds: Sequence[int]) -> Shards[list[Ints]]:
    """For each range of nodes, arrays with a row for each of its nodes' pairs, that node first."""

    def send(table: pa.Table) -> Iterator[tuple[int, Ints]]:
        rows = np.column_stack([column.to_numpy() for column in table.columns])
        rows = np.concatenate((rows, rows[:, ::-1]))
        return ((owner, rows[at]) for owner, at in by_owner(range_of(rows[:, 0], bounds)))

    return to_tables(pairs).flat_map(send).shuffle(len(bounds) - 1)
