"""A value for each node, held either on the driver or beside the graph's blocks.

On the driver it is one array, indexed by node number, which is quick for a small graph. Beside the
blocks it is sharded, with one array for each block, so that no one place holds it all. The
functions here work on both, so that their callers need not know which they have.
"""

from collections.abc import Callable
from operator import add
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from netexp_spark.engine.shards import Shards

Values = NDArray[Any]
PerNode = Values | Shards[Values]
Summary = TypeVar("Summary")


def map_nodes(work: Callable[..., Values], *columns: PerNode) -> PerNode:
    """A new column. `work` gets an array of each column, and must treat every node by itself."""
    if isinstance(columns[0], Shards):
        return _zip_columns(*columns).map(lambda arrays: work(*arrays))
    return work(*columns)


def reduce_nodes(
    work: Callable[..., Summary], *columns: PerNode, merge: Callable[[Any, Any], Any] = add
) -> Summary:
    """Summarise each part of the columns, which may be empty, and merge the summaries."""
    if isinstance(columns[0], Shards):
        return _zip_columns(*columns).map(lambda arrays: work(*arrays)).aggregate(merge)
    return work(*columns)


def add_by_label(labels: PerNode, *weights: PerNode) -> Values:
    """As `np.bincount`. Whole weights give the same sums however the nodes are divided."""
    return reduce_nodes(np.bincount, labels, *weights, merge=_add_padded)


def on_driver(column: PerNode) -> Values:
    return np.concatenate(column.collect()) if isinstance(column, Shards) else column


def as_shards(column: PerNode) -> Shards[Values]:
    """A column that the caller knows to be sharded."""
    assert isinstance(column, Shards)
    return column


def _zip_columns(first: PerNode, *others: PerNode) -> Shards[tuple[Values, ...]]:
    if not others:
        return as_shards(first).map(lambda values: (values,))
    return as_shards(first).zip(_zip_columns(*others)).map(lambda pair: (pair[0], *pair[1]))


def _add_padded(one: Values, other: Values) -> Values:
    length = max(len(one), len(other))
    return np.pad(one, (0, length - len(one))) + np.pad(other, (0, length - len(other)))
