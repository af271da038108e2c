import networkx as nx
import numpy as np
import pytest

import netexp_spark as ne
from netexp_spark.generate.ckb import ckb, job
from netexp_spark.generate.ckb.calibration import model_for
from netexp_spark.generate.ckb.settings import CkbSettings
from netexp_spark.generate.packed import merge_edges
from tests.support import ON_EMBEDDED, parts_of, rows_of


def drawn_alone(**options):
    model = model_for(CkbSettings(**options))
    return model, merge_edges([model.edges_in(piece) for piece in model.pieces()])


@pytest.mark.parametrize(
    "options",
    [
        {"mean_degree": 20},
        {"mean_degree": 4, "seed": 1},
        {"mean_degree": 17.3, "membership_exponent": 2.14, "size_exponent": 2.22},
        {"mean_degree": 30, "gamma": 0.8, "min_community": 20, "size_exponent": 2},
    ],
)
def test_the_mean_degree_is_met(options):
    _, edges = drawn_alone(size=100_000, **options)
    assert 2 * len(edges) / 100_000 == pytest.approx(options["mean_degree"], rel=0.01)


def test_a_huge_community_is_split_between_pieces(monkeypatch):
    monkeypatch.setattr(ckb, "EDGES_PER_PIECE", 5000)
    one = {"min_community": 2000, "max_community": 2000, "max_memberships": 1, "epsilon": 0}
    model, edges = drawn_alone(size=2000, alpha=1, **one)
    assert len(list(model.pieces())) == 10
    assert len(edges) == pytest.approx(2000 * 1999 / 2 / 2000**0.5, rel=0.02)


def test_edges_follow_the_communities_on_any_partitioning(spark, monkeypatch):
    made = ne.generate_ckb(spark, size=3000, alpha=1, epsilon=0, seed=3)
    edges, held = rows_of(made.edges), {}
    for node, community in rows_of(made.communities):
        held.setdefault(node, set()).add(community)
    assert len(set(edges)) == len(edges) == made.counts.edges
    assert all(src < dst and held[src] & held[dst] for src, dst in edges)
    assert sorted(held) == list(range(1, 3001))
    monkeypatch.setattr(job, "_EDGES_PER_TASK", 3000)
    again = ne.generate_ckb(spark, size=3000, alpha=1, epsilon=0, seed=3).edges
    assert parts_of(again) > 2 and rows_of(again) == edges


@pytest.mark.parametrize(
    ("preset", "degree", "target"), [("livejournal", 17.3, 0.354), ("youtube", 5.3, 0.172)]
)
def test_presets_reach_their_clustering_at_their_degree(spark, preset, degree, target):
    made = ne.generate_ckb(spark, preset=preset, size=20_000)
    graph = nx.Graph(rows_of(made.edges))
    sample = range(1, 3001)
    found = sum(nx.clustering(graph, [node for node in sample if node in graph]).values()) / 3000
    assert found == pytest.approx(target, abs=0.03)
    assert 2 * graph.number_of_edges() / 20_000 == pytest.approx(degree, rel=0.03)


@ON_EMBEDDED
@pytest.mark.parametrize(
    ("degree", "clustering", "options"),
    [(14, 0.05, {"epsilon": 0}), (5, 0.7, {}), (1, 0.02, {})],
)
def test_defaults_move_to_reach_the_targets(spark, degree, clustering, options):
    with pytest.warns(UserWarning, match="could not reach the targets"):
        made = ne.generate_ckb(
            spark, size=8000, mean_degree=degree, clustering=clustering, **options
        )
    found = ne.stats(made.graph()).stats
    assert found["clustering"] == pytest.approx(clustering, abs=0.03)
    assert found["mean_degree"] == pytest.approx(degree, rel=0.03)
    assert made.moved and not made.moved.keys() & options.keys()
    assert made.moved.items() <= made.parameters.items()


def test_directions_weights_and_attributes(netexp, opened):
    run = netexp(
        *("generate", "ckb", "--size", 4000, "--max-memberships", 1, "--max-community", 30),
        *("--min-community", 10, "--directed", "--reciprocity", 0.3, "--weights"),
        *("--attributes", 1, "--attribute-correlation", 0.8),
    )
    edges, nodes = run.table("edges"), run.table("nodes").set_index("id")
    home = run.table("communities").set_index("id").community
    assert len(edges) / run.summary["graph"]["edges"] == pytest.approx(1.3, abs=0.02)
    is_inside = home[edges.src].to_numpy() == home[edges.dst].to_numpy()
    assert edges.weight[is_inside].mean() / edges.weight[~is_inside].mean() == pytest.approx(3, 0.1)
    within = nodes.attribute_1.groupby(home).var()
    assert np.mean(within) == pytest.approx(0.2, abs=0.02)
    with opened(run) as page:
        assert "Requested" in page.inner_text("#realised")


@pytest.mark.parametrize(
    ("options", "conflict"),
    [
        ({"alpha": 1, "mean_degree": 5}, "only one"),
        ({"mean_degree": 1, "epsilon": 0.002}, "background alone"),
        ({"mean_degree": 900, "max_community": 5}, "clique"),
        ({"min_community": 50, "max_community": 10}, "--max-community"),
        ({"max_community": 5000}, "--size"),
        ({"reciprocity": 0.5}, "--directed"),
        ({"mean_degree": 4, "clustering": 0.99, "max_memberships": 50}, "can only be"),
    ],
)
def test_infeasible_options_name_the_conflict(spark, options, conflict):
    with pytest.raises(ne.InputError, match=conflict):
        ne.generate_ckb(spark, size=1000, **options)
