"""`Graph` and its directed and two-sided kinds: how each is made, and shown as DataFrames.

The three share a module because `Graph.from_edges` makes any of them. `directed.py` and
`two_sided.py` say how blocks hold those kinds.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.graph.block import Block
from netexp_spark.graph.block_graph import BlockGraph
from netexp_spark.graph.build import Counts
from netexp_spark.graph.directed import as_shares, carries_influence
from netexp_spark.graph.exchange import opposite_values
from netexp_spark.graph.from_rows import GraphParts, build_from_rows, kind_of
from netexp_spark.graph.ids import Codebook
from netexp_spark.graph.kind import DIRECTED, TWO_SIDED, Kind
from netexp_spark.graph.networkx_graphs import NetworkXGraph, is_networkx, tables_of
from netexp_spark.graph.settings import KindSettings
from netexp_spark.graph.two_sided import ITEMS, USERS, sides_of
from netexp_spark.runtime.arrays import Flags, Floats, offsets_of

if TYPE_CHECKING:
    from graphframes import GraphFrame


class _TakingNetworkX(type):
    """Lets `Graph(g)` stand for `Graph.from_networkx(g)`, which is what people try first."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        if len(arguments) == 1 and is_networkx(arguments[0]):
            return Graph.from_networkx(*arguments, **keywords)
        return super().__call__(*arguments, **keywords)


@dataclass(frozen=True, eq=False)
class Graph(BlockGraph, metaclass=_TakingNetworkX):
    """A graph without self-loops or repeated edges, distributed over an engine.

    Make one with `read_graph`, `from_edges`, `from_networkx` or `from_graphframe`. Look at it
    through `vertices`, `edges` and `counts`. The other members are what the jobs are built on.
    """

    @classmethod
    def from_edges(
        cls,
        edges: AnyTable,
        *,
        src: str = "src",
        dst: str = "dst",
        weight: str | None = None,
        nodes: AnyTable | None = None,
        directed: bool = False,
        randomise: str | None = None,
        partitions: int | None = None,
    ) -> "Graph":
        """Make a graph from a table. Self-loops are dropped, and repeats merged.

        Args:
            edges: a Spark, pandas or Arrow table with a row for each edge
            src: the column of one end, which holds integers or strings
            dst: the column of the other end
            weight: a column of non-negative weights. Those of a repeated edge are added.
            nodes: a table with a column `id`, which adds nodes that have no edge
            directed: keep the direction, in which `src` is influenced by `dst`
            randomise: the column of the side to randomise, if the edges have two sides
            partitions: how many blocks to hold it in. No result depends on this.

        Returns:
            The graph, which is cached until `unpersist`.

        Example:
            >>> import pandas as pd, netexp_spark as ne
            >>> edges = pd.DataFrame({"src": [1, 2], "dst": [2, 1], "calls": [3, 4]})
            >>> ne.Graph.from_edges(edges, weight="calls").edges.collect()
            [Row(src=1, dst=2, weight=7.0)]
        """
        KindSettings(directed=directed, randomise=randomise)
        spark = session_for(edges, nodes)
        if is_networkx(edges) and nodes is None and randomise is None:
            edges, nodes = tables_of(edges, weight, directed=directed)
        edges, nodes = as_frame(edges, "edges", spark), as_frame(nodes, "nodes", spark)
        kind, ends = kind_of((src, dst), directed=directed, randomise=randomise)
        return graph_of_kind(build_from_rows(edges, ends, weight, nodes, kind, partitions))

    @classmethod
    def from_networkx(
        cls,
        graph: NetworkXGraph,
        *,
        weight: str | None = None,
        directed: bool = False,
        spark: SparkSession | None = None,
    ) -> "Graph":
        """Make a graph from a NetworkX one. Nodes without an edge are kept.

        Args:
            graph: one whose nodes are integers or strings
            weight: the attribute of the edges that holds their weights
            directed: keep the direction, in which u is influenced by v in the edge (u, v)
            spark: the session to make it in (the running one, else a new one)

        Returns:
            The graph, as from `from_edges`.

        Example:
            >>> import networkx as nx, netexp_spark as ne
            >>> ne.Graph.from_networkx(nx.karate_club_graph()).counts.edges
            78
        """
        edges, nodes = tables_of(graph, weight, directed=directed)
        rows = as_frame(edges, "edges", spark)
        return cls.from_edges(rows, weight=weight, nodes=nodes, directed=directed)

    @classmethod
    def from_graphframe(cls, graph: "GraphFrame", *, weight: str | None = None) -> "Graph":
        """Make a graph from a GraphFrame's edges and vertices, as `from_edges` does."""
        return cls.from_edges(graph.edges, weight=weight, nodes=graph.vertices)

    @cached_property
    def vertices(self) -> DataFrame:
        """A table of the nodes, with the column `id`."""
        return self.node_table({})

    @cached_property
    def edges(self) -> DataFrame:
        """(src, dst), and weight if there is one. Each edge appears once, with src below dst."""
        coded = self.coded_edges(lambda block: block.sources < block.neighbours)
        ends = {"src": F.least("src", "dst"), "dst": F.greatest("src", "dst")}
        return self.codebook.decode(coded, "src", "dst").withColumns(ends)

    @property
    def influences(self) -> "Graph":
        """With only the arcs from each node to those that influence it. Not for exchanges."""
        return self

    @property
    def randomised(self) -> "Graph":
        """The nodes that get arms. In a two-sided graph, they are not those that have outcomes."""
        return self

    @property
    def measured(self) -> "Graph":
        return self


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
        return self._add_directions(as_shares)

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


def graph_of_kind(parts: GraphParts) -> Graph:
    """Put the parts together, in the class for their kind."""
    blocks, bounds, kind = parts.built.blocks, parts.built.bounds, parts.kind
    common = parts.counts, parts.weighted, blocks.engine.spark, blocks, bounds, parts.codebook, kind
    if kind.name == TWO_SIDED:
        return TwoSidedGraph(*common, parts.user_codebook)
    return DirectedGraph(*common) if kind.name == DIRECTED else Graph(*common)


def undirected_for(graph: Graph, objective: str) -> Graph:
    """The graph for a partitioner. Its cut is a directed graph's objective, "leakage" or "cut"."""
    if not isinstance(graph, DirectedGraph):
        return graph
    return graph.weighted_by_cut if objective == "cut" else graph.weighted_by_leakage
