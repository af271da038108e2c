"""One level of the hierarchy: a graph whose nodes have loads and whose edges have weights.

Weights are whole numbers held as floats, so that their sums are exact in any order.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from netexp_spark.clustering.multilevel.contraction import contract
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Floats, Ints, kernel
from netexp_spark.runtime.prefetch import ARCS_AHEAD, prefetch

_LEAKAGE_UNITS, _CUT_UNITS = 2**20, 2**10


@dataclass(frozen=True)
class LevelBlock(Block):
    """A block whose nodes have loads: how much of the original graph each one stands for."""

    loads: Floats

    @classmethod
    def of(cls, block: Block, loads: Floats, weights: Floats | None = None) -> "LevelBlock":
        weights = block.weights if weights is None else weights
        return cls(block.first, block.keys, block.offsets, block.neighbours, weights, loads)


class Level(Protocol):
    """What the scheme needs of a level, whether it is in one task or in many."""

    @property
    def is_whole(self) -> bool:
        """Whether one task has it all, so that a node sees its neighbours' moves at once."""

    @property
    def loads(self) -> Floats: ...

    @property
    def arcs(self) -> int: ...

    def each(self, columns: Sequence[Any], work: Callable[..., Any]) -> list[Any]:
        """Run `work` on every `LevelBlock`, as `Graph.each` does."""

    def coarser(self, parents: Ints) -> AbstractContextManager["Level"]:
        """The next level, in which the nodes that share a parent are one node."""


@dataclass(frozen=True)
class LocalLevel:
    """A level that one task holds whole."""

    block: LevelBlock
    is_whole: bool = True

    @property
    def loads(self) -> Floats:
        return self.block.loads

    @property
    def arcs(self) -> int:
        return len(self.block.neighbours)

    def each(self, columns: Sequence[Any], work: Callable[..., Any]) -> list[Any]:
        return [work(self.block, columns, columns)]

    def coarser(self, parents: Ints) -> AbstractContextManager["LocalLevel"]:
        block = LevelBlock.of(contract(self.block, parents), merge_loads(self.loads, parents))
        return nullcontext(LocalLevel(block, self.is_whole))


def merge_loads(loads: Floats, parents: Ints) -> Floats:
    return np.bincount(parents, loads).astype(np.float64)


def leakage_weights(block: Block, own: Floats, theirs: Floats) -> Floats:
    """Edge weights under which the cut is the leakage: w / strength(u) + w / strength(v)."""
    return _leakage_shares(block.offsets, block.neighbours, block.weights, own, theirs)


def cut_weights(block: Block, mean_weight: float) -> Floats:
    weights = (
        block.weights / mean_weight
        if len(block.weights)
        else np.ones(len(block.neighbours), np.float32)
    )
    return np.ceil(weights * _CUT_UNITS).astype(np.float32)


@kernel
def _leakage_shares(
    offsets: Ints, neighbours: Ints, weights: Floats, own: Floats, theirs: Floats
) -> Floats:
    shares = np.zeros(len(neighbours), np.float32)
    for row in range(len(own)):
        for at in range(offsets[row], offsets[row + 1]):
            prefetch(theirs, neighbours[min(at + ARCS_AHEAD, len(neighbours) - 1)])
            weight = weights[at] if len(weights) else 1.0
            if weight > 0:
                shares[at] = np.ceil(
                    (weight / own[row] + weight / theirs[neighbours[at]]) * _LEAKAGE_UNITS
                )
    return shares
