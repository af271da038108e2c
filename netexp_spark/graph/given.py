"""The graph that a job was given, checked against the kinds that the job takes."""

import re
from typing import TypeAlias

from pyspark.sql import SparkSession

from netexp_spark.engine.foreign import AnyTable
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import DIRECTED, TWO_SIDED, UNDIRECTED, Kind
from netexp_spark.graph.networkx_graphs import NetworkXGraph, is_networkx
from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.errors import InputError

AnyGraph: TypeAlias = Graph | NetworkXGraph | AnyTable


def as_graph(
    graph: AnyGraph, asked: KindSettings | None = None, spark: SparkSession | None = None
) -> Graph:
    """A graph of any kind. The public functions have already read any table of edges."""
    asked = asked or KindSettings()
    if isinstance(graph, Graph):
        _require_kind(graph, asked)
        if graph.kind.name == TWO_SIDED:
            asked.check_two_sided()
        return graph
    if is_networkx(graph) and asked.randomise is None:
        return Graph.from_networkx(graph, directed=asked.directed, spark=spark)  # type: ignore[arg-type]
    networkx = "" if asked.randomise is not None else ", a NetworkX graph"
    raise InputError(
        f"The graph must be a Graph{networkx} or a table of edges, not {type(graph).__name__}. "
        "Make one with Graph.from_edges or read_graph."
    )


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
