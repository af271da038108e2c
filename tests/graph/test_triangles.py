from collections import Counter
from itertools import combinations, combinations_with_replacement

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from netexp_spark.graph.exchange import neighbour_values, opposite_values
from netexp_spark.graph.triple_hashing import assemble_triple, merge_pieces, split_by_colour
from netexp_spark.runtime.arrays import even_bounds
from tests.support import block_of, graph_of, small_graphs


def listed(graph, colours, parts, egos=None):
    whole, bounds = block_of(graph), even_bounds(len(graph), colours)
    cuts = even_bounds(len(graph), parts)
    blocks = map(whole.part, cuts, cuts[1:])
    pieces = merge_pieces(
        piece for block in blocks for piece in split_by_colour(block, bounds, egos)
    )
    return Counter(
        tuple(sorted(triple.nodes[corners].tolist()))
        for own in combinations_with_replacement(range(len(bounds) - 1), 3)
        for triple in assemble_triple(pieces, own)
        for batch in triple.triangles(egos)
        for corners in batch
    )


def by_enumeration(graph):
    return [
        corners
        for corners in combinations(range(len(graph)), 3)
        if all(graph.has_edge(*pair) for pair in combinations(corners, 2))
    ]


@given(small_graphs(), st.integers(1, 7), st.integers(1, 4))
def test_each_triangle_is_found_once_with_any_colours(graph, colours, parts):
    assert listed(graph, colours, parts) == Counter(by_enumeration(graph))


@given(small_graphs(), st.integers(1, 4), st.integers(2, 9))
def test_with_egos_only_their_triangles_are_found(graph, colours, step):
    wanted = [corners for corners in by_enumeration(graph) if any(n % step == 0 for n in corners)]
    assert listed(graph, colours, 2, np.arange(0, len(graph), step)) == Counter(wanted)


def test_a_listing_goes_on_where_its_last_batch_ended():
    [triple] = assemble_triple(
        merge_pieces(split_by_colour(block_of(nx.complete_graph(200)), [0, 200])), (0, 0, 0)
    )
    batches = list(triple.triangles())
    codes = np.sort(np.concatenate(batches), axis=1) @ [200**2, 200, 1]
    assert len(batches) > 1 and len(codes) == len(np.unique(codes)) == 200 * 199 * 198 // 6


def test_nodes_that_share_a_recent_mark_are_told_apart():
    graph = nx.powerlaw_cluster_graph(20_000, 6, 0.3, seed=1)
    found = listed(graph, 1, 1)
    assert found.total() == len(found) == sum(nx.triangles(graph).values()) // 3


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
