"""A graph in which influence runs one way, as from the followed to their followers.

Its blocks still list every link at both ends, because the exchanges between blocks rely on that.
The direction is in the weights: the arc u → v weighs what v's influence on u does, which is 0 if
u does not follow v. So anything that takes a node's shares of its weight follows the direction.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.graph.block import Block
from netexp_spark.graph.exchange import opposite_values
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import Kind
from netexp_spark.runtime.arrays import Flags, Floats, Ints, offsets_of


@dataclass(frozen=True, eq=False)
class DirectedGraph(Graph):
    """`counts.edges` counts two edges for a pair of nodes that follow each other."""

    @cached_property
    def edges(self) -> DataFrame:
        """(src, dst), and weight if there is one, where src is influenced by dst."""
        return self.codebook.decode(self.coded_edges(carries_influence), "src", "dst")

    @property
    def influences(self) -> Graph:
        return self.filter_edges(carries_influence)

    @cached_property
    def weighted_by_leakage(self) -> Graph:
        """The undirected graph whose cut is this one's leakage.

        A link weighs the share that it has of its follower's weight, added over both directions.
        """
        return self._add_directions(_as_shares)

    @cached_property
    def weighted_by_cut(self) -> Graph:
        """The undirected graph whose cut is this one's."""
        return self._add_directions(lambda block: block.weights)

    def unpersist(self) -> None:
        super().unpersist()
        for name in ("weighted_by_leakage", "weighted_by_cut"):
            if name in vars(self):
                vars(self).pop(name).unpersist()

    def _add_directions(self, weigh: Callable[[Block], Floats]) -> Graph:
        weighed = self.blocks.map(lambda block: (block, weigh(block)))
        both = weighed.zip(opposite_values(weighed, self.bounds))
        blocks = both.map(lambda pair: replace(pair[0][0], weights=pair[0][1] + pair[1])).keep()
        links = blocks.map(lambda block: len(block.neighbours)).sum() // 2
        counts = replace(self.counts, edges=links)
        return Graph(counts, True, self.spark, blocks, self.bounds, self.codebook, Kind())


def undirected_for(graph: Graph, objective: str) -> Graph:
    """The graph for a partitioner. Its cut is a directed graph's objective, "leakage" or "cut"."""
    if not isinstance(graph, DirectedGraph):
        return graph
    return graph.weighted_by_cut if objective == "cut" else graph.weighted_by_leakage


def carries_influence(block: Block) -> Flags:
    return block.weights > 0


def out_degrees(block: Block) -> Ints:
    return np.diff(offsets_of(carries_influence(block))[block.offsets])


def _as_shares(block: Block) -> Floats:
    strengths = np.repeat(block.strengths, block.degrees)
    return block.weights / np.where(strengths > 0, strengths, 1)
