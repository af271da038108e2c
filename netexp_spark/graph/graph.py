"""A simple graph, held as adjacency blocks and shown as DataFrames."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.base import Engine
from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.engine.frames import from_arrays, to_driver
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.shards import Shards
from netexp_spark.graph.block import Block, join_blocks
from netexp_spark.graph.build import Counts
from netexp_spark.graph.ids import Codebook, join_on_id
from netexp_spark.graph.kind import Kind
from netexp_spark.graph.lookup import (
    Columns,
    Result,
    columns_of,
    map_with_values,
    records_of,
    with_slices,
)
from netexp_spark.graph.networkx_graphs import NetworkXGraph, is_networkx, tables_of
from netexp_spark.graph.per_node import PerNode
from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.arrays import Flags, Ints, even_bounds, exact_sum
from netexp_spark.runtime.hashing import scramble, unscramble

if TYPE_CHECKING:
    from graphframes import GraphFrame


class _TakingNetworkX(type):
    """Lets `Graph(g)` stand for `Graph.from_networkx(g)`, which is what people try first."""

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        if len(arguments) == 1 and is_networkx(arguments[0]):
            return Graph.from_networkx(*arguments, **keywords)
        return super().__call__(*arguments, **keywords)


@dataclass(frozen=True, eq=False)
class Graph(metaclass=_TakingNetworkX):
    """A graph without self-loops or repeated edges, distributed over an engine.

    Make one with `read_graph`, `from_edges`, `from_networkx` or `from_graphframe`. Look at it
    through `vertices`, `edges` and `counts`. The other members are what the jobs are built on.
    """

    counts: Counts
    weighted: bool
    spark: SparkSession = field(repr=False)
    blocks: Shards[Block] = field(repr=False)
    bounds: list[int] = field(repr=False)  # where each block starts, and the last one ends
    codebook: Codebook = field(repr=False)
    kind: Kind = field(default=Kind(), repr=False)  # the other kinds are subclasses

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
        from netexp_spark.graph.from_rows import graph_from_rows, kind_of

        KindSettings(directed=directed, randomise=randomise)
        spark = session_for(edges, nodes)
        if is_networkx(edges) and nodes is None and randomise is None:
            edges, nodes = tables_of(edges, weight, directed=directed)
        edges, nodes = as_frame(edges, "edges", spark), as_frame(nodes, "nodes", spark)
        kind, ends = kind_of((src, dst), directed=directed, randomise=randomise)
        return graph_from_rows(edges, ends, weight, nodes, kind, partitions)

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

    @property
    def engine(self) -> Engine:
        return engine_of(self.spark)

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

    @cached_property
    def numbering(self) -> DataFrame:
        """(id, node): each node's code and its number in the blocks."""
        return self.frame(
            lambda block: {"id": unscramble(block.keys), "node": block.nodes}, "id long, node int"
        )

    @cached_property
    def mean_weight(self) -> float:
        if not self.weighted:
            return 1.0
        total = sum(self.blocks.map(lambda block: exact_sum(block.weights)).collect())
        return float(total / (2 * self.counts.edges)) if total else 1.0

    def unpersist(self) -> None:
        """Free the cached edges. The graph still works, but is then built again for every use."""
        self.blocks.release()

    def frame(self, arrays: Callable[[Block], Mapping[str, Any]], schema: str) -> DataFrame:
        """A DataFrame of the columns that `arrays` makes from each block."""
        return from_arrays(self.blocks.map(arrays), schema)

    def coded_edges(self, kept: Callable[[Block], Flags]) -> DataFrame:
        """(src, dst) as codes, and any weight, for the entries of `neighbours` that are marked."""
        weight = ["weight"] * self.weighted

        def marked(block: Block) -> dict[str, Any]:
            part = block.filter_edges(kept(block))
            ends = {"src": np.repeat(unscramble(part.keys), part.degrees), "node": part.neighbours}
            return ends | dict.fromkeys(weight, part.weights)

        halves = self.frame(marked, "src long, node int" + ", weight double" * self.weighted)
        coded = halves.join(self.numbering.withColumnRenamed("id", "dst"), "node", "inner")
        return coded.select("src", "dst", *weight)

    def node_table(self, values: Mapping[str, PerNode]) -> DataFrame:
        """(id, …) from an integer for each node."""
        names = "id", *values

        def rows_of(block: Block, columns: Sequence[Ints]) -> dict[str, Any]:
            return dict(zip(names, (unscramble(block.keys), *columns), strict=True))

        if values:
            held = with_slices(self.blocks, self.bounds, records_of(list(values.values())))
            rows = held.map(lambda pair: rows_of(pair[0], columns_of(pair[1])))
        else:
            rows = self.blocks.map(lambda block: rows_of(block, ()))
        schema = ", ".join(f"{name} long" for name in names)
        return self.codebook.decode(from_arrays(rows, schema), "id")

    def each(
        self, columns: Sequence[PerNode], work: Callable[[Block, Columns, Columns], Result]
    ) -> list[Result]:
        """Run `work(block, own_columns, theirs)` on every block, and collect the results.

        `map_with_values` says what `own_columns` and `theirs` hold of the `columns`.
        """
        with map_with_values(self.blocks, self.bounds, columns, work) as found:
            return found.collect()

    def per_node(self, values: Callable[[Block], Any]) -> Any:
        """Bring one value for each node to the driver, as an array indexed by node number."""
        return np.concatenate(self.blocks.map(values).collect())

    def codes(self) -> Ints:
        """Each node's code, by node number."""
        return unscramble(self.per_node(lambda block: block.keys))

    def numbers_of(self, ids: Sequence[object]) -> Ints:
        """The node number of each of a few ids, or −1 for one that is not in the graph."""
        codes = self.codebook.codes_of(self.spark, ids)
        keys = scramble(np.array([code or 0 for code in codes], np.int64))

        def find(block: Block) -> Ints:
            at = np.searchsorted(block.keys, keys)
            return np.where(np.isin(keys, block.keys), block.first + at, -1)

        numbers = self.blocks.map(find).aggregate(np.maximum)
        return np.where([code is None for code in codes], -1, numbers).astype(np.int32)

    def align(self, table: DataFrame) -> pa.Table:
        """Bring a table with at most one row for each id to the driver, in order of node number.

        A node that the table lacks gets nulls.
        """
        nodes = self.codebook.decode(self.numbering.withColumnRenamed("node", "_node"), "id")
        rows = to_driver(join_on_id(nodes, table, "left").drop("id"))
        return rows.sort_by("_node").drop("_node")

    def fits(self, local_limit: int) -> bool:
        """Whether one task may hold the whole graph."""
        return local_limit > 0 and self.counts.edges <= local_limit

    def recut(self, bounds: Sequence[int]) -> Shards[Block]:
        """The graph as blocks that start at `bounds`, which rise from 0 to the number of nodes."""

        def parts(block: Block) -> Iterator[tuple[int, Block]]:
            for index in range(len(bounds) - 1):
                part = block.part(bounds[index], bounds[index + 1])
                if len(part.keys):
                    yield index, part

        return _join_by_key(self.blocks.flat_map(parts), len(bounds) - 1)

    def in_parts(self, least: int) -> "Graph":
        """The same graph in at least this many blocks, as far as it has nodes for them."""
        if least < len(self.bounds):
            return self
        bounds = even_bounds(self.counts.nodes, least)
        return replace(self, blocks=self.recut(bounds), bounds=bounds)

    def filter_edges(self, kept: Callable[[Block], Flags]) -> "Graph":
        """The same nodes with only some of the edges. `counts` is left as it was.

        `kept` marks the entries of a block's `neighbours`, and must agree at both ends of an edge.
        """
        return replace(self, blocks=self.blocks.map(lambda block: block.filter_edges(kept(block))))

    def whole(self, copies: int = 1) -> Shards[Block]:
        """The whole graph as one block, in each of `copies` tasks. Only for small graphs."""
        copied = self.blocks.flat_map(lambda block: ((copy, block) for copy in range(copies)))
        return _join_by_key(copied, copies)

    lined_up, keeping = align, filter_edges  # their released names


def _join_by_key(parts: Shards[tuple[int, Block]], partitions: int) -> Shards[Block]:
    return parts.shuffle(partitions).map(lambda held: join_blocks(p for p in held if len(p.keys)))
