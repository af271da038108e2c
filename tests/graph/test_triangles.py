from collections import Counter, defaultdict
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netexp_spark.graph.exchange import neighbour_values, opposite_values
from netexp_spark.graph.triple_hashing import count_triangles_by_node, orient, rank_nodes
from netexp_spark.graph.triple_packs import Division, assemble, pack_block
from netexp_spark.runtime.arrays import even_bounds
from netexp_spark.runtime.hashing import unscramble
from tests.support import block_of, graph_of, small_graphs


def packs_of(graph, colours, parts=1, shares=1, egos=None):
    whole, cuts = block_of(graph), even_bounds(len(graph), parts)
    division = Division(even_bounds(len(graph), colours), even_bounds(len(graph), shares))
    ranks, packs = rank_nodes(whole, egos), defaultdict(list)
    for block in map(whole.part, cuts, cuts[1:]):
        oriented = orient(block, ranks[block.nodes], ranks[block.neighbours])
        for subproblem, pack in pack_block(oriented, division):
            packs[subproblem].append(pack)
    return packs, division


def listed(graph, colours, parts, shares=1, egos=None):
    packs, division = packs_of(graph, colours, parts, shares, egos)
    return Counter(
        tuple(sorted(triples.nodes[corners].tolist()))
        for triples in (assemble(*pair, division) for pair in packs.items())
        for batch in triples.triangles(egos)
        for corners in batch
    )


def by_enumeration(graph):
    return [
        corners
        for corners in combinations(range(len(graph)), 3)
        if all(graph.has_edge(*pair) for pair in combinations(corners, 2))
    ]


@given(small_graphs(), st.integers(1, 7), st.integers(1, 4), st.integers(1, 3))
def test_each_triangle_is_found_once_with_any_colours(graph, colours, parts, shares):
    assert listed(graph, colours, parts, shares) == Counter(by_enumeration(graph))


@given(small_graphs(), st.integers(1, 4), st.integers(2, 9))
def test_with_egos_only_their_triangles_are_found(graph, colours, step):
    wanted = [corners for corners in by_enumeration(graph) if any(n % step == 0 for n in corners)]
    assert listed(graph, colours, 2, 2, np.arange(0, len(graph), step)) == Counter(wanted)


@pytest.mark.parametrize("colours", [1, 2])
def test_a_listing_goes_on_where_its_last_batch_ended(colours):
    packs, division = packs_of(nx.complete_graph(260), colours)
    triples = [assemble(*pair, division) for pair in packs.items()]
    batches = [triple.nodes[batch] for triple in triples for batch in triple.triangles()]
    codes = np.sort(np.concatenate(batches), axis=1) @ [260**2, 260, 1]
    assert (
        len(batches) > len(triples) and len(codes) == len(np.unique(codes)) == 260 * 259 * 258 // 6
    )


@pytest.mark.parametrize(("colours", "width"), [(1, 3), (3, 2)])
def test_targets_of_several_bytes_come_through(colours, width):
    graph = nx.powerlaw_cluster_graph(70_000, 2, 0.3, seed=1)
    found = listed(graph, colours, 2)
    assert Division(even_bounds(len(graph), colours), []).width == width
    assert found.total() == len(found) == sum(nx.triangles(graph).values()) // 3


def test_an_edge_has_few_copies_however_many_colours():
    def copies(graph):
        packs, _ = packs_of(graph, 30)
        return sum(int(pack.lengths.sum()) for held in packs.values() for pack in held)

    assert copies(nx.star_graph(100)) == 0
    assert copies(nx.random_regular_graph(4, 1000, seed=0)) <= 4 * 2000


def test_ranks_may_travel_by_a_shuffle(spark, monkeypatch):
    monkeypatch.setattr("netexp_spark.graph.limits.MOST_BROADCAST", 0)
    monkeypatch.setattr("netexp_spark.graph.triple_hashing._PASSING_EDGES", 100)
    graph = nx.gnm_random_graph(40, 200, seed=1)
    counted = count_triangles_by_node(graph_of(spark, graph)).collect()
    found = {i: n for b, counts in counted for i, n in zip(unscramble(b.keys), counts, strict=True)}
    assert found == nx.triangles(graph)


def test_blocks_hear_their_neighbours_values(spark):
    graph = graph_of(spark, nx.gnm_random_graph(60, 100, seed=1), partitions=4)
    by_node = graph.blocks.map(lambda block: (block, 3 * block.nodes))
    by_arc = graph.blocks.map(lambda block: (block, 100 * block.sources + block.neighbours))
    for block, heard, opposite in zip(
        graph.blocks.collect(),
        neighbour_values(by_node, graph.bounds).collect(),
        opposite_values(by_arc, graph.bounds).collect(),
        strict=True,
    ):
        assert heard.tolist() == (3 * block.neighbours).tolist()
        assert opposite.tolist() == (100 * block.neighbours + block.sources).tolist()
