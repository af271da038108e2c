"""Triple hashing: split a graph so that every triangle lies whole in one small subgraph.

Source: Epasto, Lattanzi, Mirrokni, Sebe, Taei and Verma (2015), "Ego-net community mining applied
to friend suggestion".

1. Hash the nodes into ρ colours. Node numbers are already in hashed order, so a colour is simply a
   range of them.
2. Send an edge between the colours a and b to the triple {a, b, z}, for every colour z. So it is
   copied ρ times, and a triple holds up to 6m / ρ² of the m edges.
3. List each triple's triangles (`triple.py`).

Where we depart from the paper:
- Its triples have three different colours, so a triangle can be found many times, and ρ must be at
  least 3. Ours may repeat a colour, and list a triangle only if its colours are exactly the
  triple's. Each is then found once, for any ρ.
- ρ is the smallest that fits a task's memory and keeps the cores busy, as every further colour
  copies the graph again.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.triple import Triple, orient_by_degree
from netexp_spark.runtime.arrays import Ints, by_owner, even_bounds, positions_in, range_of

_EDGES_PER_TASK = 25_000_000  # about 1 GB. Smaller tasks need more copies of each edge.

# The graph is sent in pieces. Under two colours, a piece is the edges between them, as two arrays
# of ends. Under one colour, it is the numbers and keys of that colour's nodes.
Colours = tuple[int, ...]
Piece = tuple[Ints, Ints]


def default_colours(graph: Graph) -> int:
    """The fewest colours with which every triple fits a task, and every core has work."""
    edges, cores = graph.counts.edges, graph.engine.cores
    colours = 1
    while (
        _largest_share(colours) * edges > _EDGES_PER_TASK or _count_mixed_triples(colours) < cores
    ):
        colours += 1
    return colours


def hash_into_triples(
    graph: Graph, colours: int | None = None, egos: Ints | None = None
) -> Shards[Triple]:
    """Every triple that could hold a triangle. With `egos`, only they and their friends count."""
    edges, cores = graph.counts.edges, graph.engine.cores
    bounds = even_bounds(graph.counts.nodes, colours or default_colours(graph))
    count = len(bounds) - 1
    tasks = min(math.comb(count + 2, 3), max(2 * cores, 2 * count * edges // _EDGES_PER_TASK))

    def send(block: Block) -> Iterator[tuple[int, tuple[Colours, Piece]]]:
        for its_colours, piece in split_by_colour(block, bounds, egos):
            for task in {
                _triple_index(triple) % tasks for triple in _triples_with(its_colours, count)
            }:
                yield task, (its_colours, piece)

    def assemble(task: int, held: Iterable[list[tuple[Colours, Piece]]]) -> Iterator[Triple]:
        pieces = merge_pieces(*held)
        # Every triple with a triangle has edges between its first two colours.
        for its_colours in sorted(its_colours for its_colours in pieces if len(its_colours) == 2):
            for third in range(its_colours[1], count):
                if _triple_index((*its_colours, third)) % tasks == task:
                    yield from assemble_triple(pieces, (*its_colours, third))

    return graph.blocks.flat_map(send).shuffle(tasks).map_parts(assemble)


def count_triangles_by_node(graph: Graph) -> Shards[tuple[Block, Ints]]:
    """Each block, with the number of triangles at each of its nodes."""
    bounds = graph.bounds

    def send(triple: Triple) -> Iterator[tuple[int, tuple[Ints, Ints]]]:
        counts = np.zeros(len(triple.nodes), np.int64)
        for batch in triple.triangles():
            counts += np.bincount(batch.ravel(), minlength=len(counts))
        nodes, counts = triple.nodes[counts > 0], counts[counts > 0]
        for owner, at in by_owner(range_of(nodes, bounds)):
            yield owner, (nodes[at], counts[at])

    def add_up(block: Block, received: list[tuple[Ints, Ints]]) -> tuple[Block, Ints]:
        triangles = np.zeros(len(block.keys), np.int64)
        for nodes, counts in received:
            triangles[nodes - block.first] += counts
        return block, triangles

    received = hash_into_triples(graph).flat_map(send).shuffle(len(bounds) - 1)
    return graph.blocks.zip(received).map(lambda pair: add_up(*pair))


def split_by_colour(
    block: Block, bounds: Sequence[int], egos: Ints | None = None
) -> Iterator[tuple[Colours, Piece]]:
    """A block's pieces. A node with one neighbour is in no triangle, and is left out."""
    takes_part = block.degrees > 1
    if egos is not None:
        near = block.sources[positions_in(egos, block.neighbours) >= 0]
        takes_part &= np.isin(block.nodes, np.concatenate((egos, near)))
    for colour, rows in by_owner(range_of(block.nodes, bounds)):
        part, is_in = block.part(bounds[colour], bounds[colour + 1]), takes_part[rows]
        if not is_in.any():
            continue
        yield (colour,), (part.nodes[is_in], part.keys[is_in])
        sources = part.sources
        once = (sources < part.neighbours) & np.repeat(is_in, part.degrees)
        ones, others = sources[once], part.neighbours[once]
        for other, at in by_owner(range_of(others, bounds)):
            yield (colour, other), (ones[at], others[at])


def merge_pieces(received: Iterable[tuple[Colours, Piece]]) -> dict[Colours, Piece]:
    """Join the pieces with the same colours, in order of their first node, so that nodes rise."""
    parts = defaultdict(list)
    for its_colours, piece in sorted(received, key=lambda message: message[1][0][0]):
        parts[its_colours].append(piece)
    return {its_colours: _join_pieces(pieces) for its_colours, pieces in parts.items()}


def assemble_triple(pieces: Mapping[Colours, Piece], colours: Colours) -> Iterator[Triple]:
    """The triple's subgraph, or nothing if two of its colours have no edge between them."""
    a, b, c = colours
    sides, members = sorted({(a, b), (a, c), (b, c)}), sorted({(a,), (b,), (c,)})
    if all(its_colours in pieces for its_colours in (*sides, *members)):
        nodes, keys = _join_pieces([pieces[its_colours] for its_colours in members])
        sizes = [len(pieces[its_colours][0]) for its_colours in members]
        # A sum of three of these counts a triangle's corners of each colour, as digits in base 4.
        colour_weights = np.repeat(np.array([1, 4, 16], np.int8)[: len(members)], sizes)
        wanted_sum = sum(4 ** members.index((colour,)) for colour in colours)
        ones, others = (
            positions_in(nodes, ends) for ends in _join_pieces([pieces[s] for s in sides])
        )
        inside = others >= 0
        yield Triple(
            nodes,
            keys,
            colour_weights,
            wanted_sum,
            *orient_by_degree(len(nodes), ones[inside], others[inside]),
        )


def _join_pieces(pieces: Sequence[Piece]) -> Piece:
    return np.concatenate([piece[0] for piece in pieces]), np.concatenate([p[1] for p in pieces])


def _triples_with(its_colours: Colours, count: int) -> Iterator[Colours]:
    if len(its_colours) == 1:
        return (triple for z in range(count) for triple in _triples_with((*its_colours, z), count))
    return (tuple(sorted((*its_colours, z))) for z in range(count))


def _triple_index(triple: Colours) -> int:
    """Numbers the sorted triples from 0, without gaps."""
    a, b, c = triple
    return c * (c + 1) * (c + 2) // 6 + b * (b + 1) // 2 + a


def _largest_share(colours: int) -> float:
    """The share of all edges that the largest triple holds."""
    return 1.0 if colours == 1 else 3 / 4 if colours == 2 else 6 / colours**2


def _count_mixed_triples(colours: int) -> int:
    return max(1, math.comb(colours + 2, 3) - colours)
