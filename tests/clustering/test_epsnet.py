import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netexp_spark as ne
from netexp_spark.clustering.epsnet import find_net, find_net_locally, ranks
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph.block import join_blocks
from tests.support import block_of, graph_of, sequential_net, setting, small_graphs


def as_centres(net):
    centres = {net.labels[node]: node for node in np.flatnonzero(net.distances == 0)}
    return {node: (centres[label], net.distances[node]) for node, label in enumerate(net.labels)}


def assert_sequential(net, whole, epsilon, seed):
    graph = nx.empty_graph(len(whole.keys))
    graph.add_edges_from(zip(whole.sources.tolist(), whole.neighbours.tolist(), strict=True))
    order = np.argsort(ranks(whole, seed)).tolist()
    assert as_centres(net) == sequential_net(graph, order, epsilon)


@given(small_graphs(), st.integers(2, 6), st.sampled_from([None, 1, 3]), st.integers(0, 99))
def test_one_task_gives_the_sequential_answer(graph, epsilon, seeds_per_round, seed):
    whole = block_of(graph)
    net = find_net_locally(whole, epsilon - 1, seeds_per_round, seed)
    assert_sequential(net, whole, epsilon, seed)
    if seeds_per_round == 1:
        assert len(net.messages) == net.labels.max() + 1


def test_messages_are_counted_as_pregel_sends_them():
    # Three seeds offer to two neighbours each, and the winner then claims its two.
    assert find_net_locally(block_of(nx.complete_graph(3)), 1, None, 0).messages == [6 + 2]


@pytest.fixture(scope="module")
def town(spark):
    return graph_of(spark, nx.connected_watts_strogatz_graph(120, 4, 0.15, seed=2))


@pytest.mark.slow
def test_the_local_limit_changes_neither_the_answer_nor_the_rounds(town):
    options = {"epsilon": 3, "seeds_per_round": None, "seed": 0}
    pregel, mixed, alone = (
        find_net(town, ClusterSettings(method="epsnet", local_limit=n, **options))
        for n in (0, 200, 10**7)
    )
    assert pregel.pregel_rounds > mixed.pregel_rounds > alone.pregel_rounds == 0
    for net in (pregel, mixed, alone):
        assert_sequential(net, join_blocks(town.blocks.collect()), 3, 0)
        assert len(net.messages) == pregel.pregel_rounds
        assert net.messages[0] == alone.messages[0]


@pytest.mark.parametrize(("epsilon", "seeds_per_round"), [(2, 60), (4, None), (5, None)])
def test_what_remains_after_a_round_keeps_every_short_path(town, epsilon, seeds_per_round):
    net = find_net(
        town,
        ClusterSettings(
            method="epsnet",
            epsilon=epsilon,
            seeds_per_round=seeds_per_round,
            local_limit=239,
            seed=1,
        ),
    )
    assert 0 < net.pregel_rounds < len(net.messages)
    assert_sequential(net, join_blocks(town.blocks.collect()), epsilon, 1)


@pytest.mark.slow
def test_more_supersteps_than_pregel_runs_by_default(spark):
    path = graph_of(spark, nx.path_graph(13))
    with setting(spark, "spark.sql.adaptive.enabled", "false"):
        net = find_net(path, ClusterSettings(method="epsnet", epsilon=1000, local_limit=0, seed=3))
    assert_sequential(net, join_blocks(path.blocks.collect()), 1000, 3)


def test_the_table_names_each_centre(spark):
    people = nx.relabel_nodes(nx.karate_club_graph(), "p{}".format)
    rows = ne.cluster(graph_of(spark, people), method="epsnet", epsilon=2).collect()
    assert rows[0].__fields__ == ["id", "cluster", "centre", "distance"]
    assert sorted(row.id for row in rows) == sorted(people)
    assert all(
        nx.shortest_path_length(people, row.id, row.centre) == row.distance < 2 for row in rows
    )
    assert len({(row.cluster, row.centre) for row in rows}) == len({row.centre for row in rows})
