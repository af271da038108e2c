"""Passing arrays between blocks, with nothing held for all the nodes in any one place.

The graph is symmetric, so a block knows which of its nodes every other block needs to hear about.
Nothing has to be asked for, and each exchange is one shuffle.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netexp_spark.engine.shards import Shards
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints, by_owner, positions_in, range_of, starts_of_runs

Values = NDArray[Any]


def neighbour_values(own: Shards[tuple[Block, Values]], bounds: Sequence[int]) -> Shards[Values]:
    """Send each node's value to its neighbours.

    For each block, the result has one value for each entry of its `neighbours`.
    """

    def send(block: Block, values: Values) -> Iterator[tuple[int, tuple[Ints, Values]]]:
        sources = block.sources
        for owner, at in by_owner(range_of(block.neighbours, bounds)):
            sent = sources[at]
            sent = sent[starts_of_runs(sent)]
            yield owner, (sent, values[sent - block.first])

    def look_up(block: Block, values: Values, received: list[tuple[Ints, Values]]) -> Values:
        if not received:
            return values[:0]
        nodes, found = map(
            np.concatenate, zip(*sorted(received, key=lambda m: m[0][0]), strict=True)
        )
        return found[positions_in(nodes, block.neighbours)]

    received = own.flat_map(lambda pair: send(*pair)).shuffle(len(bounds) - 1)
    return own.zip(received).map(lambda pair: look_up(*pair[0], pair[1]))


def opposite_values(own: Shards[tuple[Block, Values]], bounds: Sequence[int]) -> Shards[Values]:
    """Send a value along each edge.

    Given a value for each entry u → v of a block's `neighbours`, return the value of v → u.
    """

    def send(block: Block, values: Values) -> Iterator[tuple[int, tuple[Ints, Values]]]:
        opposites = block.neighbours.astype(np.int64) << 32 | block.sources
        for owner, at in by_owner(range_of(block.neighbours, bounds)):
            yield owner, (opposites[at], values[at])

    def in_order(received: list[tuple[Ints, Values]]) -> Values:
        if not received:
            return np.empty(0, np.int32)
        arcs, values = map(np.concatenate, zip(*received, strict=True))
        return values[np.argsort(arcs)]

    return own.flat_map(lambda pair: send(*pair)).shuffle(len(bounds) - 1).map(in_order)
