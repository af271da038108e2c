"""METIS: a line of counts, then one line for each node, from 1, that lists its neighbours.

This reader is our own because NetworkX has none for the format.
"""

from array import array

import numpy as np
import pyarrow as pa

from netexp_spark.io.documents.document import (
    Document,
    Malformed,
    node_number,
    require_node_count,
    whole_number,
)
from netexp_spark.runtime.wording import format_count


def read_metis(text: str) -> Document:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not line.startswith("%")]
    start = next((at for at, (_, line) in enumerate(lines) if line.strip()), 0)
    top, words = (lines[start][0], lines[start][1].split()) if lines else (1, [])
    if not 2 <= len(words) <= 4 or set("".join(words[2:3])) - set("01"):
        raise Malformed("it is not 'nodes edges [format [weights]]'", top)
    nodes, edges = whole_number(words[0], top), whole_number(words[1], top)
    require_node_count(nodes, top)
    # The format is three binary digits. The first two announce numbers before the neighbours.
    has_size, has_node_weights, has_weights = map(int, "".join(words[2:3]).zfill(3)[-3:])
    leading = has_size + has_node_weights * (whole_number(words[3], top) if words[3:] else 1)

    src, dst, weights = array("q"), array("q"), []
    for node, (number, line) in enumerate(lines[start + 1 :], 1):
        listed = line.split()[leading:]
        if listed and node > nodes:
            raise Malformed(f"there are more than the {nodes} nodes that were declared", number)
        if has_weights and len(listed) % 2:
            raise Malformed("a neighbour has no weight", number)
        dst.extend(node_number(word, nodes, number) for word in listed[:: 1 + has_weights])
        src.extend([node] * (len(dst) - len(src)))
        weights += listed[1::2] if has_weights else []

    sources, targets = np.array(src, np.int64), np.array(dst, np.int64)
    # Both ends list each edge. Packing a pair into one integer finds those that only one lists.
    once = sources <= targets
    one_way = np.setxor1d(sources << 32 | targets, targets << 32 | sources)
    if len(one_way):
        raise Malformed(
            f"only one of nodes {one_way[0] >> 32} and {one_way[0] % 2**32} lists the other"
        )
    if once.sum() != edges:
        raise Malformed(f"it declares {format_count(edges, 'edge')}, but lists {once.sum()}", top)
    columns = {"src": sources, "dst": targets} | (
        {"weight": pa.array(weights, pa.string())} if has_weights else {}
    )
    return Document(
        pa.table(columns).filter(once), pa.array(np.arange(1, nodes + 1)), undirected=True
    )
