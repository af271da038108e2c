"""Pajek: numbered vertices, then sections of edges, lists or a matrix.

This reader is our own because that of NetworkX silently skips short lines and does not know list
sections.
"""

import re
from collections.abc import Iterator, Sequence

import pyarrow as pa

from netexp_spark.io.documents.document import (
    Document,
    Malformed,
    node_number,
    require_node_count,
    whole_number,
)
from netexp_spark.io.documents.labels import choose_ids
from netexp_spark.io.documents.matrix import drop_mirrored_entries

_Edge = tuple[int, int, str]  # two vertices, numbered from 1, and a weight

_EDGE_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def read_pajek(text: str) -> Document:
    section, count, matrix_row = "", 0, 0
    has_undirected_edges = False
    # In a two-mode network, this many vertices come first and form one side.
    first_side = 0
    labels: dict[int, str] = {}
    listed: list[_Edge] = []
    matrices: list[list[_Edge]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or words[0].startswith(("%", "#")):
            continue
        if words[0].startswith("*"):
            section, matrix_row = words[0].lower(), 0
            if section == "*vertices":
                if count:
                    raise Malformed("a second network or partition starts here; keep one", number)
                count = whole_number("".join(words[1:2]), number)
                require_node_count(count, number)
                if words[2:] and words[2].isdigit():
                    first_side = whole_number(words[2], number) % max(1, count)
            elif section == "*matrix":
                matrices.append([])
            elif section not in (*_EDGE_SECTIONS, "*network"):
                raise Malformed(f"{words[0]} is not a section of a network", number)
        elif section == "*vertices":
            labels[node_number(words[0], count, number)] = "".join(words[1:2])
        elif section == "*matrix":
            matrix_row += 1
            matrices[-1] += _entries_on(words, matrix_row, count, first_side, number)
        elif section in _EDGE_SECTIONS:
            has_undirected_edges |= section.startswith("*edges")
            listed += _edges_on(words, section, count, number)
        else:
            raise Malformed("*Vertices must come first", number)
    numbers = range(1, count + 1)
    ids, source = choose_ids(list(map(str, numbers)), [labels.get(node) for node in numbers])
    halved = [drop_mirrored_entries(_as_table(entries, ids, first_side)) for entries in matrices]
    has_undirected_edges |= sum(map(len, halved)) < sum(map(len, matrices))
    table = pa.concat_tables([_as_table(listed, ids, first_side), *halved])
    nodes = pa.array(ids, pa.string())
    if first_side and all((src <= first_side) != (dst <= first_side) for src, dst, _ in listed):
        return Document(table, nodes[:first_side], nodes[first_side:], {"ids": source})
    return Document(table, nodes, detected={"ids": source}, undirected=has_undirected_edges)


def _as_table(edges: Sequence[_Edge], ids: Sequence[str], first_side: int) -> pa.Table:
    """Tabulate edges by their ends' ids. One between two sides gets its first side's end as src."""
    ends = [(dst, src) if dst <= first_side < src else (src, dst) for src, dst, _ in edges]
    columns = {
        "src": [ids[src - 1] for src, _ in ends],
        "dst": [ids[dst - 1] for _, dst in ends],
        "weight": [weight for _, _, weight in edges],
    }
    return pa.table({name: pa.array(values, pa.string()) for name, values in columns.items()})


def _entries_on(words: list[str], row: int, count: int, first_side: int, line: int) -> list[_Edge]:
    """The edges in one row of a *Matrix section.

    A two-mode matrix has a row for each vertex of the first side, and a column for each of the
    second.
    """
    skipped = first_side if len(words) < count else 0
    height, width = skipped or count, count - skipped
    if len(words) != width or row > height:
        raise Malformed(f"the matrix is not {height} by {width}", line)
    return [(row, dst, word) for dst, word in enumerate(words, skipped + 1) if word.strip("0.")]


def _edges_on(words: list[str], section: str, count: int, line: int) -> Iterator[_Edge]:
    """The edges on one line of an *Edges, *Arcs, *Edgeslist or *Arcslist section."""
    if section.endswith("list"):
        src, *others = (node_number(word, count, line) for word in words)
        yield from ((src, dst, "1") for dst in others)
    elif len(words) < 2:
        raise Malformed("an edge has only one end", line)
    else:
        weight = words[2] if words[2:] and not words[2].isalpha() else "1"
        yield node_number(words[0], count, line), node_number(words[1], count, line), weight
