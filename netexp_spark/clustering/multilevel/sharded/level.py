"""A level whose blocks hold their own nodes' state, and tell each other what they need to know.

A block's halo is the nodes that it has as neighbours, in rising order. The graph is symmetric, so
each block knows which of its nodes are in which halo. A message is therefore only values, with no
node numbers, and a cluster label mostly takes one or two bytes.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeVar

import numpy as np

from netexp_spark.clustering.multilevel.annealing import Anchors, sum_noises
from netexp_spark.clustering.multilevel.level import LevelBlock
from netexp_spark.engine.shards import Shards
from netexp_spark.graph.exchange import Routes, routes_of
from netexp_spark.graph.lookup import Columns
from netexp_spark.runtime.arrays import (
    Floats,
    Ints,
    distinct,
    positions_in,
)

State = TypeVar("State")
Result = TypeVar("Result")


class Nodes(NamedTuple):
    """What is fixed about a block's nodes. It is held apart from their edges, which are many."""

    first: int
    loads: Floats  # whole numbers, so that their sums are exact
    anchors: Anchors  # empty, except for --previous

    @property
    def numbers(self) -> Ints:
        return np.arange(self.first, self.first + len(self.loads), dtype=np.int32)


@dataclass(frozen=True)
class HaloBlock(LevelBlock):
    """A block whose `neighbours` are positions in its halo."""

    halo_bounds: Ints  # where each block's nodes start in the halo


@dataclass(frozen=True)
class ShardedLevel:
    blocks: Shards[HaloBlock]
    routes: Shards[Routes]
    nodes: Shards[Nodes]
    bounds: Sequence[int]
    arcs: int
    weight: float  # of all the arcs
    noise: float  # as `noise_of` gives it
    is_whole: bool = False

    @classmethod
    @contextmanager
    def cache(
        cls, blocks: Shards[LevelBlock], nodes: Shards[Nodes], bounds: Sequence[int]
    ) -> Iterator["ShardedLevel"]:
        held = blocks.map(lambda block: _with_halo(block, bounds)).keep()
        routes = held.map(lambda block: routes_of(block, block.halo_bounds)).keep()
        try:
            arcs, weight, noises = map(sum, zip(*held.map(_totals_of).collect(), strict=True))
            noise = float(noises) / bounds[-1] or 1.0
            yield cls(held, routes, nodes.keep(), bounds, arcs, float(weight), noise)
        finally:
            for shards in (held, routes, nodes):
                shards.release()

    @property
    def size(self) -> int:
        return self.bounds[-1]

    def map_with_halo(
        self,
        states: Shards[State],
        told: Callable[[State], Columns],
        work: Callable[[HaloBlock, State, Columns], Result],
    ) -> Shards[Result]:
        """Run `work(block, state, theirs)` on each block, at the cost of one shuffle.

        `told` picks arrays from a block's state. `theirs` has their values for the block's halo.
        """

        def send(
            sender: int, held: Iterator[tuple[Routes, State]]
        ) -> Iterator[tuple[int, tuple[int, Columns]]]:
            for routes, state in held:
                columns = told(state)
                # A block always hears from itself, so that it learns the arrays' types.
                for owner, rows in ({sender: np.empty(0, np.int32)} | routes).items():
                    yield owner, (sender, [column.take(rows) for column in columns])

        def join(received: list[tuple[int, Columns]]) -> Columns:
            by_sender = dict(received)
            return list(
                map(np.concatenate, zip(*(by_sender[s] for s in sorted(by_sender)), strict=True))
            )

        received = self.routes.zip(states).map_parts(send).shuffle(self.blocks.parts)
        held = self.blocks.zip(states).zip(received)
        return held.map(lambda pair: work(*pair[0], join(pair[1])))


def compact(labels: Ints, k: int) -> Ints:
    """Labels from −1 up to k in the fewest bytes, for sending."""
    return labels.astype(np.min_scalar_type(-k))


def _totals_of(block: LevelBlock) -> tuple[int, float, Fraction]:
    return len(block.neighbours), block.weights.sum(dtype=np.float64), sum_noises(block)


def _with_halo(block: LevelBlock, bounds: Sequence[int]) -> HaloBlock:
    halo = distinct(block.neighbours)
    places, halo_bounds = positions_in(halo, block.neighbours), np.searchsorted(halo, bounds)
    return HaloBlock(
        block.first, block.keys, block.offsets, places, block.weights, block.loads, halo_bounds
    )
