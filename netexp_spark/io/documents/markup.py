"""GML and GraphML, through NetworkX, with its silent omissions turned into errors."""

import io
import re
from collections import Counter
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import pyarrow as pa
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from netexp_spark.io.documents.document import Document, Malformed
from netexp_spark.io.documents.labels import choose_ids

_FAILURES = (
    nx.NetworkXError,
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    IndexError,
    RecursionError,
)


def read_gml(text: str) -> Document:
    # NetworkX refuses a repeated edge unless the graph says that it has them.
    text = re.sub(r"\bmultigraph\s+[01]\b", "", text, count=1)
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text.split("\n"), label=None)
    except _FAILURES as error:
        raise Malformed(str(error)) from None
    labels = [None if label is None else str(label) for _, label in graph.nodes(data="label")]
    ids, source = choose_ids(list(map(str, graph)), labels)
    return _document(graph, dict(zip(graph, ids, strict=True)), {"ids": source})


def read_graphml(content: bytes) -> Document:
    """Read GraphML, after counting its elements so that any which NetworkX drops are noticed."""
    tags: Counter[str] = Counter()
    try:
        for _, element in iterparse(io.BytesIO(content)):
            tag = element.tag.rpartition("}")[2]
            tags[tag] += 1
            if any(
                not element.get(key)
                for key in {"node": ["id"], "edge": ["source", "target"]}.get(tag, [])
            ):
                raise Malformed(f"{tag} number {tags[tag]} lacks an id or an end")
            element.clear()
        graph = nx.read_graphml(io.BytesIO(content), force_multigraph=True)
    except DefusedXmlException:
        raise Malformed("it declares XML entities, and none is allowed") from None
    except (ParseError, LookupError, *_FAILURES) as error:
        raise Malformed(str(error)) from None
    if graph.number_of_edges() != tags["edge"] or len(graph) < tags["node"]:
        raise Malformed(
            "it has nested graphs, several graphs, or repeated ids; export one flat graph"
        )
    defaults = graph.graph.get("edge_default", {})
    for _, _, attributes in graph.edges(data=True):
        attributes.update(defaults | attributes)
    return _document(graph, {node: node for node in graph}, {})


def _document(graph: Any, ids: dict[Any, str], detected: dict[str, object]) -> Document:
    edges = list(graph.edges(data=True))
    columns: dict[str, list[str | None]] = {
        "src": [ids[src] for src, _, _ in edges],
        "dst": [ids[dst] for _, dst, _ in edges],
    }
    for key in dict.fromkeys(key for _, _, attributes in edges for key in attributes):
        columns.setdefault(
            key, [str(found[key]) if key in found else None for _, _, found in edges]
        )
    table = pa.table({name: pa.array(values, pa.string()) for name, values in columns.items()})
    return Document(
        table,
        pa.array(list(ids.values()), pa.string()),
        detected=detected,
        undirected=not graph.is_directed(),
    )
