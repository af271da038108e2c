"""A NetworkX graph as tables. NetworkX is slow to import, so that is left to the caller."""

from numbers import Integral, Real
from typing import Any, Protocol

import pyarrow as pa

from netexp_spark.runtime.errors import InputError


class NetworkXGraph(Protocol):
    def is_multigraph(self) -> bool: ...


def is_networkx(graph: object) -> bool:
    return any(kind.__module__.startswith("networkx.") for kind in type(graph).__mro__)


def tables_of(
    graph: Any, weight: str | None, *, directed: bool = False
) -> tuple[pa.Table, pa.Table]:
    """(src, dst), with any weight under its own name, and (id)."""
    if not is_networkx(graph):
        raise InputError(f"This needs a NetworkX graph, not {type(graph).__name__}.")
    if directed and not graph.is_directed():
        raise InputError(
            "This NetworkX graph has no direction. Give a DiGraph, or leave directed out."
        )
    nodes = list(graph)
    for node in nodes:
        if isinstance(node, bool) or not isinstance(node, Integral | str):
            raise InputError(
                f"The node {node!r} is neither an integer nor a string. Rename the nodes, such as "
                "with networkx.convert_node_labels_to_integers."
            )
    are_integers = all(isinstance(n, Integral) and -(2**63) <= int(n) < 2**63 for n in nodes)
    ids = pa.array(map(int, nodes), pa.int64()) if are_integers else pa.array(map(str, nodes))
    if len(ids.unique()) < len(nodes):
        raise InputError("Two nodes are written alike, as 7 and '7' are. Rename one of them.")
    position = {node: at for at, node in enumerate(nodes)}
    edges = list(graph.edges(data=weight or False))
    columns = {
        name: ids.take(pa.array([position[edge[end]] for edge in edges], pa.int64()))
        for end, name in enumerate(("src", "dst"))
    }
    if weight is not None:
        weights = [float(w) if isinstance(w, Real) else None for _, _, w in edges]
        columns[weight] = pa.array(weights, pa.float64())
    return pa.table(columns), pa.table({"id": ids})
