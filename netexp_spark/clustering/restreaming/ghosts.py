"""Restreaming a graph that is too large to send every task every label.

A task then knows only its own nodes and their neighbours elsewhere, which are its ghost nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.clustering.restreaming.passes import Exchange, Moves, Worker, advance, workers_of
from netexp_spark.clustering.restreaming.plan import StreamPlan
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints


@dataclass(frozen=True)
class GhostedBlock(Block):
    """A block with its workers. They number its own nodes from 0, and the ghosts after those."""

    workers: list[Worker]
    ghosts: Ints  # for each ghost, one of the positions at which `neighbours` lists it

    @classmethod
    def of(cls, block: Block, plans: Sequence[StreamPlan]) -> "GhostedBlock":
        count, renumbered = len(block.keys), block.neighbours - np.int32(block.first)
        outside = np.flatnonzero((renumbered < 0) | (renumbered >= count))
        _, firsts, places = np.unique(renumbered[outside], return_index=True, return_inverse=True)
        renumbered[outside] = count + places
        local = replace(block, first=0, neighbours=renumbered)
        workers = workers_of(local, plans, shift=block.first, known=count + len(firsts))
        return cls(**vars(block), workers=workers, ghosts=outside[firsts])

    def advance(
        self,
        own_columns: Sequence[Ints],
        theirs: Sequence[Ints],
        plans: Sequence[StreamPlan],
        exchange: Exchange,
    ) -> list[Moves]:
        """Stream the next part of this block's nodes.

        For each plan, `own_columns` has the labels of those nodes, and `theirs` the labels of their
        neighbours, indexed by the entries of `neighbours`.
        """
        places = self.neighbours[self.ghosts]
        labels = [
            np.append(mine, others[places])
            for mine, others in zip(own_columns, theirs, strict=True)
        ]
        moves = advance(self.workers, plans, replace(exchange, labels=labels))
        return [(plan, nodes + self.first, moved) for plan, nodes, moved in moves]
