"""Tables of pairs of nodes, such as those never to suggest, brought to those nodes' ranges."""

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
from netexp_spark.graph.per_node import Values
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import by_owner, range_of
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count


def number_ends(graph: Graph, pairs: DataFrame) -> DataFrame:
    """(src, dst) as node numbers, which are null for strangers, and then any other columns."""
    numbers, others = graph.numbering.toDF("code", "node"), pairs.drop("src", "dst").columns
    pairs = pairs.select(*(id_column(pairs, end).alias(end) for end in ("src", "dst")), *others)
    for end in ("src", "dst"):
        coded = with_codes(pairs.withColumnRenamed(end, "id"), graph.codebook)
        pairs = (
            coded.join(numbers, "code", "left").drop("id", "code").withColumnRenamed("node", end)
        )
    return pairs.select("src", "dst", *others)


def number_exclusions(graph: Graph, pairs: DataFrame) -> tuple[DataFrame, int]:
    """The rows that are of two nodes of the graph, and how many they are."""
    pairs = materialise(number_ends(graph, pairs.select("src", "dst")))
    rows, either, both = pairs.agg(
        F.count("*"),
        F.count(F.coalesce("src", "dst")),
        F.count(F.col("src").cast("long") + F.col("dst")),
    ).collect()[0]
    if rows and not either:
        raise InputError("No id in --exclude is a node of the graph. Check its two columns.")
    if rows > both:
        subject = format_count(rows - both, "row of --exclude has", "rows of --exclude have")
        progress.warn(f"{subject} an id that is not in the graph.")
    return pairs.dropna(), int(both)


def send_to_ranges(pairs: DataFrame, bounds: Sequence[int]) -> Shards[list[Values]]:
    """For each range of nodes, arrays with a row for each of its nodes' pairs, that node first."""

    def send(table: pa.Table) -> Iterator[tuple[int, Values]]:
        rows = np.column_stack([column.to_numpy() for column in table.columns])
        rows = np.concatenate((rows, rows[:, [1, 0, *range(2, rows.shape[1])]]))
        return ((owner, rows[at]) for owner, at in by_owner(range_of(rows[:, 0], bounds)))

    return to_tables(pairs).flat_map(send).shuffle(len(bounds) - 1)
