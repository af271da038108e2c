"""Lining up arrays that came from a table with a graph's nodes, without going back to tables."""

from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.shards import Shards
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import Codebook, has_text, join_on_id
from netexp_spark.runtime.arrays import Ints, by_owner
from netexp_spark.runtime.hashing import scramble


def with_codes(table: DataFrame, codebook: Codebook) -> DataFrame:
    """Add the column `code`, which is null for an id that no node could have."""
    if codebook.names is not None:
        names = codebook.names.select(F.col("name").alias("id"), codebook.encode(F.col("name")))
        return join_on_id(table, names.toDF("id", "code"), "left")
    number = F.col("id")
    if has_text(table, "id"):  # 7 matches "7", but not "007"
        number = F.expr("try_cast(id AS long)")
        number = F.when(number.cast("string") == F.col("id"), number)
    if codebook.side is not None:
        number = F.when(number.between(-(2**62), 2**62 - 1), number)
    return table.withColumn("code", codebook.encode(number))


def column_by_code(
    graph: Graph, pieces: Shards[tuple[Ints, Ints]], absent: np.integer
) -> Shards[Ints]:
    """A sharded column, from pieces of (codes, values). A code that is no node's is passed over."""
    firsts = graph.blocks.map(lambda block: block.keys[:1]).collect()
    owners, lowest = np.flatnonzero(list(map(len, firsts))), np.concatenate(firsts)

    def send(codes: Ints, values: Ints) -> Iterator[tuple[int, tuple[Ints, Ints]]]:
        keys = scramble(codes)
        order = np.argsort(keys)  # sorted keys are found several times as fast
        keys, values = keys[order], values[order]
        for at, rows in by_owner(np.searchsorted(lowest[1:], keys, "right")):
            yield int(owners[at]), (keys[rows], values[rows])

    def line_up(block: Block, received: list[tuple[Ints, Ints]]) -> Ints:
        column = np.full(len(block.keys), absent)
        for keys, values in received:
            places = np.searchsorted(block.keys, keys).clip(max=len(block.keys) - 1)
            is_node = block.keys[places] == keys
            column[places[is_node]] = values[is_node]
        return column

    received = pieces.flat_map(lambda piece: send(*piece)).shuffle(graph.blocks.parts)
    return graph.blocks.zip(received).map(lambda pair: line_up(*pair))
