from collections import Counter

import networkx as nx
import numpy as np
import pytest
from chispa import assert_df_equality
from pyspark.sql import functions as F

import netexp_spark as ne
from netexp_spark.engine.spark.graphs import load_graphframes
from netexp_spark.graph import ids
from netexp_spark.graph.block import join_blocks
from netexp_spark.graph.build import Counts, block_count
from tests.support import ON_SPARK, edges_of, frame_of


def test_direction_repeats_and_self_loops(spark):
    rows = [(1, 2, 1.0), (2, 1, 0.5), (2, 3, 2.0), (4, 4, 9.0), (-(2**63), 2**63 - 1, 0.0)]
    frame = spark.createDataFrame(rows, "a long, b long, `w.kg` double")
    graph = ne.Graph.from_edges(
        frame, src="a", dst="b", weight="w.kg", nodes=frame_of(spark, id=[1, 5])
    )
    assert graph.counts == Counts(nodes=7, edges=3, self_loops=1, duplicates=1, isolated=2)
    edges = [(1, 2, 1.5), (2, 3, 2.0), (-(2**63), 2**63 - 1, 0.0)]
    expected = spark.createDataFrame(edges, "src long, dst long, weight double")
    assert_df_equality(graph.edges, expected, ignore_row_order=True, ignore_nullable=True)
    assert sorted(row.id for row in graph.vertices.collect()) == [
        -(2**63),
        1,
        2,
        3,
        4,
        5,
        2**63 - 1,
    ]


@pytest.mark.parametrize("as_id", [int, "n{}".format])
def test_blocks_are_the_same_for_any_partitioning_and_row_order(spark, as_id):
    random = np.random.default_rng(0)
    ends, weights = random.integers(0, 60, (900, 2)).tolist(), random.random(900)
    expected = Counter()
    for (u, v), weight in zip(ends, weights, strict=True):
        expected[frozenset((as_id(u), as_id(v)))] += weight

    blocks = []
    for partitions in (1, 7):
        order = random.permutation(900)
        src, dst = ([as_id(ends[row][end]) for row in order] for end in random.permutation(2))
        frame = frame_of(spark, src=src, dst=dst, w=weights[order]).repartition(partitions)
        graph = ne.Graph.from_edges(frame, weight="w", partitions=partitions)
        blocks.append(join_blocks(graph.blocks.collect()))
    found = {frozenset(row[:2]): row.weight for row in graph.edges.collect()}
    assert found == pytest.approx({edge: w for edge, w in expected.items() if len(edge) == 2})
    for name in ("keys", "offsets", "neighbours", "weights"):
        assert np.array_equal(getattr(blocks[0], name), getattr(blocks[1], name))


def test_string_ids_with_the_same_hash_stay_apart(spark, monkeypatch):
    def weak_at_first(names, salt):
        return F.xxhash64(names if salt else F.length(names))

    monkeypatch.setattr(ids, "_hash_text", weak_at_first)
    graph = ne.Graph.from_edges(frame_of(spark, src=["a", "b"], dst=["b", "c"]))
    assert edges_of(graph) == {frozenset("ab"), frozenset("bc")}


@ON_SPARK
def test_from_graphframe_keeps_vertices_without_edges(spark):
    from graphframes import GraphFrame

    with load_graphframes(spark):
        source = GraphFrame(
            frame_of(spark, id=["007", "7", "x"]), frame_of(spark, src=["007"], dst=["7"])
        )
    assert ne.Graph.from_graphframe(source).counts == Counts(3, 1, 0, 0, 1)


def test_an_integer_end_matches_the_same_id_as_text(spark):
    graph = ne.Graph.from_edges(frame_of(spark, src=[7, 8], dst=["007", "7"]))
    assert nx.is_isomorphic(nx.Graph(map(tuple, edges_of(graph))), nx.path_graph(3))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"src": [1, None], "dst": [2, 3], "w": [1, 1]}, "1 of the edges have a null end"),
        ({"src": [1.5], "dst": [2], "w": [1]}, "'src' holds double values"),
        ({"from": [1], "dst": [2], "w": [1]}, "needs one column named 'src'"),
        ({"src": [1, 2], "dst": [2, 3], "w": [-1, float("nan")]}, "2 of the weights in 'w'"),
        ({"src": [1], "dst": [2], "w": [0]}, "Every weight in 'w' is 0"),
    ],
)
def test_unsound_frames_are_refused(spark, columns, message):
    with pytest.raises(ne.InputError, match=message):
        ne.Graph.from_edges(frame_of(spark, **columns), weight="w")


def test_blocks_grow_with_the_graph_and_stay_within_20_million_rows():
    sizes = [round(10 ** (exponent / 8)) for exponent in range(56, 97)]
    counts = list(map(block_count, sizes))
    assert counts == sorted(counts)
    assert all(1.5e6 <= rows / count < 20.1e6 for rows, count in zip(sizes, counts, strict=True))
    assert list(map(block_count, (10**7, 10**8, 10**10))) == [6, 25, 2000]
