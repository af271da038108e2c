import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netexp_spark as ne
from netexp_spark.clustering.balance import capacity_for
from netexp_spark.clustering.restreaming.job import restream
from netexp_spark.clustering.restreaming.passes import run_locally
from netexp_spark.clustering.restreaming.plan import GraphSize
from netexp_spark.clustering.restreaming.stream import Rules, compile_stream
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph import limits
from tests.support import (
    RESTREAMING,
    SHAPES,
    as_dict,
    block_of,
    cut_and_leakage,
    graph_of,
    small_graphs,
    stream_whole,
)


@given(
    small_graphs(weighted=True),
    st.sampled_from(list(RESTREAMING)),
    st.integers(1, 9),
    st.integers(0, 99),
)
def test_every_choice_is_the_best_of_all_k_clusters(graph, method, k, seed):
    whole, random = block_of(graph), np.random.default_rng(seed)
    capacity, alpha = len(graph) // k + 2.0, 2.0 if method == "nomas" else 0.5
    before = random.permutation(np.arange(len(graph)) % k).astype(np.int32)
    order = random.permutation(len(graph)).astype(np.int32)
    sizes = np.bincount(before, minlength=k) * float(method == "fennel")
    after = before.copy()
    rules = Rules(alpha, capacity, method == "fennel", workers=1, worker=0)
    compile_stream(RESTREAMING[method].score)(whole.adjacency, order, after, sizes.copy(), rules)

    labels = before.copy()
    for node in order:
        sizes[labels[node]] -= method == "fennel"
        edges = [(labels[other], w) for _, other, w in graph.edges(node, data="weight") if w]
        pulls = np.array([sum(w for label, w in edges if label == c) for c in range(k)])
        scores = {
            "nomas": np.maximum(min((w for _, w in edges), default=1), pulls)
            / np.maximum(1, sizes) ** 2,
            "fennel": pulls - alpha * sizes,
            "ldg": pulls * (1 - sizes / capacity),
        }[method]
        merits = [(scores[c], -sizes[c]) for c in range(k) if sizes[c] < capacity]
        assert (scores[after[node]], -sizes[after[node]]) == max(merits)
        labels[node] = after[node]
        sizes[after[node]] += 1


@given(small_graphs(), st.sampled_from(list(RESTREAMING)), st.data())
def test_no_cluster_is_empty_or_over_its_capacity(graph, method, choose):
    k, workers = choose.draw(st.integers(1, len(graph))), choose.draw(st.integers(1, 20))
    imbalance, passes = choose.draw(st.sampled_from([0, 0.03, 0.5])), choose.draw(st.integers(1, 5))
    labels = stream_whole(
        block_of(graph), method, k, workers=workers, imbalance=imbalance, passes=passes
    )
    sizes = np.bincount(labels)
    assert len(sizes) == k and sizes.min() > 0
    assert sizes.max() <= max(np.ceil(len(graph) / k), (1 + imbalance) * len(graph) / k)


@given(small_graphs(), st.sampled_from(list(RESTREAMING)), st.integers(1, 7), st.integers(2, 9))
def test_threads_change_no_label(graph, method, workers, threads):
    settings = ClusterSettings(method=method, k=min(3, len(graph)), workers=workers, passes=3)
    plans = [RESTREAMING[method](settings, GraphSize(len(graph), graph.number_of_edges()))]
    [alone], [together] = (run_locally(block_of(graph), plans, count) for count in (1, threads))
    assert together.tolist() == alone.tolist()


@pytest.mark.parametrize("method", RESTREAMING)
@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_shapes_at_any_k(shape, method):
    nodes = len(SHAPES[shape])
    for k in {1, 2, nodes - 1, nodes}:
        for workers in (1, 16):
            labels = stream_whole(block_of(SHAPES[shape]), method, k, workers=workers)
            assert sorted(set(labels)) == list(range(k))


def test_capacity_is_not_lost_to_rounding():
    assert capacity_for(1000, 10, 0.15) == 115  # in floats, 1.15 × 100 is just under 115


@given(small_graphs(), st.integers(0, 9))
def test_nomas_streams_breadth_first_over_every_component(graph, seed):
    roots = np.random.default_rng(seed).permutation(len(graph)).astype(np.int32)
    order = RESTREAMING["nomas"].order(block_of(graph), roots, len(graph)).tolist()
    assert sorted(order) == sorted(graph)
    while order:
        depths = nx.single_source_shortest_path_length(graph, order[0])
        assert [depths[node] for node in order[: len(depths)]] == sorted(depths.values())
        order = order[len(depths) :]


@pytest.mark.parametrize("method", RESTREAMING)
def test_many_workers_still_find_planted_communities(method):
    graph = nx.planted_partition_graph(8, 400, 0.04, 0.0005, seed=1)
    shuffled = dict(enumerate(np.random.default_rng(0).permutation(len(graph)).tolist()))
    graph = nx.relabel_nodes(graph, shuffled)
    labels = stream_whole(block_of(graph), method, 8, workers=64)
    assert cut_and_leakage(graph, labels)[0] < 0.45  # at random it is 0.875
    assert np.bincount(labels).max() < 1.5 * 400


@pytest.mark.parametrize("method", RESTREAMING)
def test_weights_decide_where_edges_alone_cannot(spark, method):
    graph = nx.complete_graph(40)
    nx.set_edge_attributes(
        graph, {(u, v): 1e-3 if u % 2 == v % 2 else 1e-6 for u, v in graph.edges}, "weight"
    )
    clusters = as_dict(ne.cluster(graph_of(spark, graph), method=method, k=2), "cluster")
    assert cut_and_leakage(graph, clusters)[0] < 0.01


@pytest.mark.parametrize("method", RESTREAMING)
def test_spark_exchanges_give_the_labels_of_one_task(spark, method):
    graph = nx.powerlaw_cluster_graph(300, 3, 0.5, seed=1)
    options = {"method": method, "k": 30, "workers": 5, "passes": 2, "seed": 4}
    alone = as_dict(ne.cluster(graph_of(spark, graph, 1), **options), "cluster")
    assert (
        as_dict(ne.cluster(graph_of(spark, graph, 3), local_limit=0, **options), "cluster") == alone
    )


@pytest.mark.slow
def test_tasks_that_know_only_their_neighbours_give_the_same_labels(spark, monkeypatch):
    graph = graph_of(spark, nx.powerlaw_cluster_graph(300, 3, 0.5, seed=1), 2)

    def stream_all(local_limit):
        options = {"k": 30, "workers": 5, "passes": 2, "local_limit": local_limit}
        plans = [
            kind.on(graph, ClusterSettings(method=name, **options))
            for name, kind in RESTREAMING.items()
        ]
        return restream(graph, plans)

    expected = stream_all(10**6)
    monkeypatch.setattr(limits, "MOST_BROADCAST", 0)
    found = stream_all(0)
    assert [one.labels.tolist() for one in found] == [one.labels.tolist() for one in expected]
