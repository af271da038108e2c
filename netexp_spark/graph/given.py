"""The graph that a job was given, checked against the kinds that the job takes."""

import re
from typing import TypeAlias

from pyspark.sql import SparkSession

from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.graph.from_rows import graph_from_rows, kind_of
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import DIRECTED, TWO_SIDED, UNDIRECTED, Kind
from netexp_spark.graph.networkx_graphs import NetworkXGraph, is_networkx
from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.errors import InputError

AnyGraph: TypeAlias = Graph | NetworkXGraph | AnyTable


def as_graph(
    graph: AnyGraph, asked: KindSettings | None = None, spark: SparkSession | None = None
) -> Graph:
    """A graph of any kind. A table of edges serves too, if `asked` says which kind it is."""
    asked = asked or KindSettings()
    if isinstance(graph, Graph):
        _require_kind(graph, asked)
        if graph.kind.name == TWO_SIDED:
            asked.check_two_sided()
        return graph
    if is_networkx(graph) and asked.randomise is None:
        return Graph.from_networkx(graph, directed=asked.directed, spark=spark)  # type: ignore[arg-type]
    if is_networkx(graph) or not (asked.directed or asked.randomise is not None):
        wanted = "a NetworkX graph" if asked.randomise is None else "a table of edges"
        raise InputError(
            f"The graph must be a Graph or {wanted}, not {type(graph).__name__}. "
            "Make one with Graph.from_edges or read_graph."
        )
    edges = as_frame(graph, "edges", spark or session_for(graph))
    if len(edges.columns) != 2:
        raise InputError(
            f"The edges have the columns {', '.join(edges.columns)}. Keep only the two ends, or "
            "name them in Graph.from_edges."
        )
    first, second = ("src", "dst") if set(edges.columns) == {"src", "dst"} else edges.columns
    kind, ends = kind_of((first, second), directed=asked.directed, randomise=asked.randomise)
    return graph_from_rows(edges, ends, None, None, kind)


def as_undirected_graph(graph: AnyGraph) -> Graph:
    graph = as_graph(graph)
    if graph.kind.name != UNDIRECTED:
        raise InputError(
            f"This job needs an undirected graph, and was given {graph.kind}. "
            "Make the graph without directed or randomise."
        )
    return graph


def _require_kind(graph: Graph, asked: KindSettings) -> None:
    """A graph knows its kind, so the keywords are not needed. They must not contradict it."""
    kind, side = graph.kind, asked.randomise
    if asked.directed and kind.name != DIRECTED:
        wanted = "directed=True"
    elif side is not None and (kind.name != TWO_SIDED or not _could_be_randomised(kind, side)):
        wanted = f"randomise={side!r}"
    else:
        return
    raise InputError(
        f"This Graph is {kind}, which cannot be changed now. "
        f"Give {wanted} to read_graph or Graph.from_edges."
    )


def _could_be_randomised(kind: Kind, side: str | int) -> bool:
    """A graph keeps its columns' names but not their places, so any place is believed."""
    given, randomised = (re.sub(r"[\W_]", "", str(n).casefold()) for n in (side, kind.influencing))
    is_place = re.fullmatch("src|dst|c?[0-9]+", given) is not None
    return side != kind.influenced and (given == randomised or is_place)
