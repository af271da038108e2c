"""Giving blocks the values of their own nodes and of their neighbours, for some columns.

Arrays on the driver are broadcast up to `MOST_BROADCAST` nodes, which needs no shuffle. Beyond
that, and for sharded columns, each block has its own slice and blocks tell each other the rest, so
that no task holds a value for every node.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from netexp_spark.engine.shards import Shards, Shared
from netexp_spark.graph import limits
from netexp_spark.graph.block import Block
from netexp_spark.graph.exchange import neighbour_values
from netexp_spark.graph.per_node import PerNode, Values, map_nodes

Piece = TypeVar("Piece", bound=Block)
Result = TypeVar("Result")
Columns = Sequence[Values]


@contextmanager
def map_with_values(
    blocks: Shards[Piece],
    bounds: Sequence[int],
    columns: Sequence[PerNode],
    work: Callable[[Piece, Columns, Columns], Result],
    *,
    lasting: bool = False,
) -> Iterator[Shards[Result]]:
    """Run `work(block, own_columns, theirs)` on each block. A column has a value for each node.

    For each column, `own_columns` has the values of the block's nodes. `theirs` has those of their
    neighbours, to be indexed by the entries of the `block.neighbours` that `work` is given. On a
    large graph those entries are not node numbers, so use them for nothing else.

    The result is lazy. Compute it inside the `with`, unless `lasting` keeps the arrays available.
    """
    if not columns or (bounds[-1] <= limits.MOST_BROADCAST and not isinstance(columns[0], Shards)):
        shared: Shared[Any] = blocks.engine.share(list(columns))
        try:
            yield blocks.map(
                lambda b: work(
                    b, [column[b.first : b.end] for column in shared.value], shared.value
                )
            )
        finally:
            if not lasting:
                shared.destroy()
        return

    def by_arc(block: Piece, own_values: Values, received: Values) -> Result:
        view = replace(block, neighbours=np.arange(len(block.neighbours), dtype=np.int32))
        return work(view, columns_of(own_values), columns_of(received))

    held = with_slices(blocks, bounds, records_of(columns))
    received = neighbour_values(held, bounds)
    yield held.zip(received).map(lambda pair: by_arc(*pair[0], pair[1]))


def with_slices(
    blocks: Shards[Piece], bounds: Sequence[int], values: PerNode
) -> Shards[tuple[Piece, Values]]:
    """Pair each block with its own nodes' part of a column."""
    if isinstance(values, Shards):
        return blocks.zip(values)
    slices = [values[first:end] for first, end in pairwise(bounds)]
    return blocks.zip(blocks.engine.scatter(slices, len(slices)))


def records_of(columns: Sequence[PerNode]) -> PerNode:
    """Several columns as one, so that they travel together. `columns_of` undoes it."""
    return map_nodes(lambda *arrays: np.asarray(np.rec.fromarrays(list(arrays))), *columns)


def columns_of(records: Any) -> Columns:
    return [np.ascontiguousarray(records[name]) for name in records.dtype.names]
