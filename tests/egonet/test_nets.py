from collections import Counter

import networkx as nx
import pytest
from pyspark.sql import functions as F

import netexp_spark as ne
from netexp_spark.egonet import ego_splitting
from tests.support import FRIENDS, TRIANGLES, graph_of, rows_of

CAVES = nx.relaxed_caveman_graph(8, 9, 0.2, seed=2)
CAVES.remove_edges_from(list(nx.selfloop_edges(CAVES)))


def expected_links(graph, egos):
    return sorted((ego, *sorted(e)) for ego in egos for e in graph.subgraph(graph[ego]).edges)


def test_ego_nets_equal_networkx_for_any_colours_and_partitions(spark):
    circles = []
    for colours, partitions in ((1, 3), (2, 1), (5, 4)):
        nets = ne.egonets(graph_of(spark, CAVES, partitions), colours=colours)
        assert rows_of(nets.egonets) == expected_links(CAVES, CAVES)
        assert nets.triangles == sum(nx.triangles(CAVES).values()) // 3
        circles.append(rows_of(nets.circles))
    assert circles[0] == circles[1] == circles[2]
    assert [row[:2] for row in circles[0]] == sorted(CAVES.to_directed().edges)


def test_some_egos_get_the_rows_that_they_have_among_all(spark):
    named = nx.relabel_nodes(CAVES, lambda node: f"user {node}")
    graph, egos = graph_of(spark, named), ["user 3", "user 40"]
    some = ne.egonets(graph, egos=egos)
    assert rows_of(some.egonets) == expected_links(named, egos)
    assert rows_of(some.circles) == [r for r in rows_of(ne.egonets(graph).circles) if r[0] in egos]


@pytest.mark.slow
def test_a_node_between_cliques_is_in_the_community_of_each(spark, monkeypatch):
    graph = graph_of(spark, nx.windmill_graph(4, 6), partitions=2)
    found = rows_of(ne.egonets(graph, communities=True).communities)
    assert Counter(community for _, community in found) == dict.fromkeys(range(4), 6)
    assert Counter(node for node, _ in found) == {0: 4} | dict.fromkeys(range(1, 21), 1)
    monkeypatch.setattr(ego_splitting, "_EDGES_IN_ONE_TASK", 0)
    assert rows_of(ne.egonets(graph, communities=True).communities) == found


def test_the_persona_graph_has_the_graphs_edges(spark):
    nets = ne.egonets(graph_of(spark, CAVES))
    split = ego_splitting.build_persona_graph(nets.graph, nets.circle_blocks)
    assert split.counts.edges == CAVES.number_of_edges()
    assert split.counts.nodes == nets.circles.select("ego", "circle").distinct().count()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["egonets", "--colours", "0"], "--colours must be a whole number of at least 1"),
        (["egonets", "--egos", "1,007"], "The ego '007' is not in the graph"),
        (["egonets", "--egos", "1", "--communities"], "cannot go with --egos"),
        (["suggest", "--holdout", "1"], "--holdout must be a share between 0 and 1"),
        (["suggest", "--score", "best"], "--score must be one of auto, common"),
    ],
)
def test_wrong_options_are_refused(netexp, arguments, message):
    assert message in netexp(*arguments, FRIENDS).error


@pytest.mark.slow
def test_a_star_of_a_million_and_a_clique_of_500_finish(spark):
    leaves = spark.range(1, 10**6 + 1).select(F.lit(0).alias("src"), F.col("id").alias("dst"))
    star = ne.Graph.from_edges(leaves)
    nets = ne.egonets(star)
    assert (nets.triangles, nets.circles.count()) == (0, 2 * 10**6)
    with pytest.warns(UserWarning, match="1 of the nodes have more than 2,000 friends"):
        assert ne.suggest(star, score="common", top=2).suggestions.count() == 2 * 10**6
    clique = ne.egonets(graph_of(spark, nx.complete_graph(500)))
    assert clique.triangles == 500 * 499 * 498 // 6
    assert clique.circles.agg(F.max("circle"), F.count("*")).first() == (0, 500 * 499)
    for held in (nets, clique, star):
        held.unpersist()


@pytest.mark.parametrize("name", ["facebook.txt", "email-eu-core.txt"])
def test_public_ego_nets_have_three_rows_for_each_triangle(spark, data, name):
    nets = ne.egonets(ne.read_graph(spark, data / "graphs" / name))
    assert (nets.triangles, nets.egonets.count()) == (TRIANGLES[name][0], 3 * TRIANGLES[name][0])
    nets.unpersist()
