"""Triple hashing: split a graph so that every triangle lies whole in one small subgraph.

Source: Epasto, Lattanzi, Mirrokni, Sebe, Taei and Verma (2015), "Ego-net community mining applied
to friend suggestion". It hashes the nodes into ρ colours, and copies an edge between the colours a
and b to the triple {a, b, z} for every z.

1. Point each edge from its end of lower degree to the other. A triangle then has one apex, the
   corner with two edges leaving it, and no node has many more than √(2m) leaving it.
2. Hash the nodes into colours. Node numbers are already in hashed order, so a colour is simply a
   range of them.
3. Send each pair of colours the edges between them, and the edges that reach both from one apex
   (`triple_packs.py`).
4. List its triangles (`triples.py`).

Where we depart from the paper, to copy less:
- The triples that share the two colours opposite the apex are one task, so the edges between those
  stay in place while every apex passes by. Only if that is too much for a task are the apexes
  divided into shares.
- An edge goes to the colour z only if its lower end has another edge to z. So however many colours
  there are, it has no more copies than that end has edges. An edge with a leaf at an end has none.
- Colours may repeat, and each triangle is found once, for any ρ.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.graph import limits
from netexp_spark.graph.block import Block
from netexp_spark.graph.exchange import neighbour_values
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.per_node import Values, on_driver
from netexp_spark.graph.triple_packs import Division, Pack, Subproblem, assemble, pack_block
from netexp_spark.graph.triples import Triples
from netexp_spark.runtime.arrays import (
    Ints,
    by_owner,
    even_bounds,
    kernel,
    narrow,
    positions_in,
    range_of,
)

# The edges between a task's two colours, and those from its apexes. Together they take about 1 GB.
_RESIDENT_EDGES, _PASSING_EDGES = 25_000_000, 64_000_000
# A node's rank is the number of these that its degree reaches, which fits a byte.
_RANK_DEGREES = np.unique(np.geomspace(2, limits.MOST_NODES, 255).astype(np.int64))


def default_colours(graph: Graph) -> int:
    return fewest_colours(graph.counts.edges, graph.engine.cores)


def fewest_colours(edges: int, cores: int) -> int:
    """With which a pair's edges fit a task, and every core has a pair."""
    colours = 1
    while min(edges, 2 * edges / colours**2) > _RESIDENT_EDGES or math.comb(colours + 1, 2) < cores:
        colours += 1
    return colours


def divide(nodes: int, edges: int, colours: int) -> Division:
    """At worst every edge passes through a pair for each colour, and the shares allow for that."""
    shares = math.ceil(2 * edges / (colours + 1) / _PASSING_EDGES)
    return Division(even_bounds(nodes, colours), even_bounds(nodes, shares))


def hash_into_triples(
    graph: Graph, colours: int | None = None, egos: Ints | None = None, *, with_keys: bool = False
) -> Shards[Triples]:
    """With `egos`, only they and their friends have edges.

    Do not cache the result. The shuffle already holds it packed, and unpacked a task's part is one
    object of hundreds of megabytes.
    """
    edges = graph.counts.edges
    division = divide(graph.counts.nodes, edges, colours or default_colours(graph))
    count, shares = len(division.colours) - 1, len(division.shares) - 1
    needed = max(2 * graph.engine.cores, 2 * count * edges // _RESIDENT_EDGES)
    tasks = min(math.comb(count + 1, 2) * shares, needed)

    def send(block: Block) -> Iterator[tuple[int, tuple[Subproblem, Pack]]]:
        for subproblem, pack in pack_block(block, division, with_keys=with_keys):
            pair = math.comb(subproblem.high + 1, 2) + subproblem.low
            yield (pair * shares + subproblem.share) % tasks, (subproblem, pack)

    def gather(received: list[tuple[Subproblem, Pack]]) -> Iterator[Triples]:
        packs = defaultdict(list)
        while received:
            subproblem, pack = received.pop()
            packs[subproblem].append(pack)
        for subproblem in sorted(packs):
            yield assemble(subproblem, packs.pop(subproblem), division)

    return _orient_blocks(graph, egos).flat_map(send).shuffle(tasks).flat_map(gather)


def count_triangles_by_node(graph: Graph) -> Shards[tuple[Block, Ints]]:
    """Each block, with the number of triangles at each of its nodes."""
    bounds = graph.bounds

    def send(triples: Triples) -> Iterator[tuple[int, tuple[Ints, Ints]]]:
        counts = triples.count_by_node()
        nodes, counts = triples.nodes[counts > 0], narrow(counts[counts > 0])
        for owner, at in by_owner(range_of(nodes, bounds)):
            yield owner, (nodes[at], counts[at])

    def add_up(block: Block, received: list[tuple[Ints, Ints]]) -> tuple[Block, Ints]:
        triangles = np.zeros(len(block.keys), np.int64)
        for nodes, counts in received:
            triangles[nodes - block.first] += counts
        return block, triangles

    received = hash_into_triples(graph).flat_map(send).shuffle(len(bounds) - 1)
    return graph.blocks.zip(received).map(lambda pair: add_up(*pair))


def rank_nodes(block: Block, egos: Ints | None = None) -> Values:
    """By degree. A node has the rank 0 if it can be in no triangle that is wanted."""
    ranks = np.searchsorted(_RANK_DEGREES, block.degrees, side="right").astype(np.uint8)
    if egos is not None:
        near = block.sources[positions_in(egos, block.neighbours) >= 0]
        ranks *= np.isin(block.nodes, np.concatenate((egos, near)))
    return ranks


def orient(block: Block, own_ranks: Values, theirs: Values) -> Block:
    """Keep the edges that lead to a higher rank. `theirs` has a rank for each of `neighbours`."""
    lists = _keep_rising(block.first, block.offsets, block.neighbours, own_ranks, theirs)
    return Block(block.first, block.keys, *lists, np.empty(0))


def _orient_blocks(graph: Graph, egos: Ints | None) -> Shards[Block]:
    if graph.counts.nodes <= limits.MOST_BROADCAST:
        ranks = graph.engine.share(on_driver(graph.blocks.map(lambda b: rank_nodes(b, egos))))
        return graph.blocks.map(
            lambda b: orient(b, ranks.value[b.first : b.end], ranks.value.take(b.neighbours))
        )
    ranked = graph.blocks.map(lambda block: (block, rank_nodes(block, egos)))
    heard = ranked.zip(neighbour_values(ranked, graph.bounds))
    return heard.map(lambda pair: orient(*pair[0], pair[1]))


@kernel
def _keep_rising(
    first: int, offsets: Ints, neighbours: Ints, own_ranks: Values, theirs: Values
) -> tuple[Ints, Ints]:
    """Between equal ranks, an edge leads to the higher number."""
    starts, targets = np.zeros(len(offsets), np.int64), np.empty(len(neighbours) + 1, np.int32)
    done = 0
    for row in range(len(own_ranks)):
        if own_ranks[row]:
            for at in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                targets[np.uint64(done)] = neighbours[at]
                done += theirs[at] + (neighbours[at] > first + row) > own_ranks[row]
        starts[row + 1] = done
    return starts, targets[:done]
