"""The restreaming workers of one task, for a graph too large to tell every task every label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.clustering.passes import (
    Exchange,
    Moves,
    Plan,
    Schedule,
    Worker,
    advance,
    workers_of,
)
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints


@dataclass(frozen=True)
class Crew(Block):
    """Its workers number the block's nodes from 0, and then the neighbours outside it."""

    workers: list[Worker]
    outsiders: Ints  # for each of those neighbours, one of its places in `neighbours`

    @classmethod
    def of(cls, block: Block, plans: Sequence[Plan], schedule: Schedule) -> "Crew":
        count, renumbered = len(block.keys), block.neighbours - np.int32(block.first)
        outside = np.flatnonzero((renumbered < 0) | (renumbered >= count))
        _, firsts, places = np.unique(renumbered[outside], return_index=True, return_inverse=True)
        renumbered[outside] = count + places
        local = replace(block, first=0, neighbours=renumbered)
        workers = workers_of(local, plans, schedule, shift=block.first, known=count + len(firsts))
        return cls(**vars(block), workers=workers, outsiders=outside[firsts])

    def advance(
        self,
        own: Sequence[Ints],
        theirs: Sequence[Ints],
        plans: Sequence[Plan],
        schedule: Schedule,
        exchange: Exchange,
    ) -> list[Moves]:
        """With each plan's labels as `looked_up` gives them."""
        places = self.neighbours[self.outsiders]
        labels = [np.append(mine, heard[places]) for mine, heard in zip(own, theirs, strict=True)]
        moves = advance(self.workers, plans, schedule, replace(exchange, labels=labels))
        return [(plan, nodes + self.first, moved) for plan, nodes, moved in moves]
