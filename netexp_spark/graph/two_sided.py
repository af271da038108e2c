"""A bipartite graph in which one side is randomised and the other is measured.

The comments call those sides items and users. It is held as a directed graph in which users follow
items, so no job ever needs the graph between the items, which one heavy user would make enormous.
The last bit of a node's code says which side it is on.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.graph.block import Block
from netexp_spark.graph.build import Counts
from netexp_spark.graph.directed import DirectedGraph, carries_influence
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import Codebook
from netexp_spark.runtime.arrays import Flags, Floats, offsets_of
from netexp_spark.runtime.hashing import unscramble

USERS, ITEMS = 0, 1


@dataclass(frozen=True, eq=False)
class TwoSidedGraph(DirectedGraph):
    """`codebook` is that of the items. Each side also numbers its own nodes from 0."""

    user_codebook: Codebook = field(default=Codebook(), repr=False)

    @cached_property
    def vertices(self) -> DataFrame:
        """The randomised side's nodes, with the column `id`."""
        return self.randomised.vertices

    @cached_property
    def edges(self) -> DataFrame:
        """(src, dst), and weight if there is one, where dst is the randomised side."""
        coded = self.coded_edges(carries_influence)
        return self.codebook.decode(self.user_codebook.decode(coded, "src"), "dst")

    @cached_property
    def randomised(self) -> Graph:
        return self._side(ITEMS, self.codebook)

    @cached_property
    def measured(self) -> Graph:
        return self._side(USERS, self.user_codebook)

    @cached_property
    def is_item(self) -> Flags:
        """By node number."""
        return np.asarray(self.per_node(lambda block: sides_of(block) == ITEMS))

    @cached_property
    def reaches(self) -> Floats:
        """For each item, the share that it has of each user's weight, added over the users."""
        return np.asarray(self.weighted_by_leakage.per_node(lambda b: b.strengths)[self.is_item])

    def by_node(self, items: Any, users: Any) -> Any:
        """One array by node number, from an array or a constant for each side."""
        values = np.empty(len(self.is_item), np.asarray(items if np.ndim(items) else users).dtype)
        values[self.is_item], values[~self.is_item] = items, users
        return values

    def _side(self, side: int, codebook: Codebook) -> Graph:
        """A graph of one side's nodes and no edges, for lining tables up with them."""
        keys = self.blocks.map(lambda block: block.keys[sides_of(block) == side])
        bounds = offsets_of(np.array(keys.map(len).collect())).tolist()
        blocks = keys.map_parts(
            lambda at, held: [Block.without_edges(bounds[at], block_keys) for block_keys in held]
        )
        counts = Counts(bounds[-1], 0, 0, 0, bounds[-1])
        return Graph(counts, False, self.spark, blocks, bounds, codebook)


def sides_of(block: Block) -> Any:
    return unscramble(block.keys) & 1
