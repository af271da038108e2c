from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower

import netexp_spark as ne
from netexp_spark.experiment.design.candidates import cluster_counts
from netexp_spark.experiment.design.expected_error import Assumptions, Candidate, best
from tests.support import as_dict, cut_and_leakage, frame_of, graph_of

HALVES = {"control": 0.5, "treatment": 0.5}
VILLAGES = nx.planted_partition_graph(40, 20, 0.5, 0.001, seed=0)


def candidate(leakage, effective, arms=HALVES, nodes=10_000, spillover=0.1, icc=0.01):
    quality = ne.Quality(round(effective), leakage, leakage, 1.0, effective)
    return Candidate("name", "method", quality, nodes, arms, Assumptions(spillover, icc))


def test_expected_error_by_hand():
    found = candidate(0.3, 100, {"a": 0.8, "b": 0.2})
    assert found.bias == pytest.approx(0.03)
    assert found.std_error**2 == pytest.approx((0.99 / 10_000 + 0.01 / 100) / 0.16)
    assert found.rmse**2 == pytest.approx(0.0009 + 0.00124375)


def test_the_detectable_effect_agrees_with_a_power_analysis():
    found = candidate(1, 200, nodes=200)
    assert found.mde == pytest.approx(
        TTestIndPower().solve_power(nobs1=100, alpha=0.05, power=0.8), rel=1e-3
    )
    assert found.power(np.array([0, found.mde])) == pytest.approx([0.05, 0.8], abs=1e-4)


def test_too_few_effective_clusters_cannot_win():
    unit, few, enough = candidate(1, 10_000), candidate(0, 19.9), candidate(0.5, 20)
    assert few.rmse < enough.rmse < unit.rmse
    assert best([unit, few, enough]) is enough


def test_cluster_counts_fit_the_graph():
    for nodes in (*range(1, 600), 36_692, 10**9):
        counts = cluster_counts(nodes)
        assert counts == sorted(set(counts)) and len(counts) <= 7
        assert all(20 < k <= nodes // 2 for k in counts)


def test_design_picks_the_least_error_and_assigns_it(spark):
    made = ne.design(graph_of(spark, VILLAGES), salt="launch", spillover=0.5)
    table = made.candidates.toPandas().set_index("name")
    assert set(table.method) == {"unit", "epsnet", "nomas", "fennel", "ldg", "multilevel"}
    assert made.chosen == table[table.eligible].rmse.idxmin() != "unit"
    clusters = as_dict(made.clusters, "cluster")
    sizes = np.array(list(Counter(clusters.values()).values()))
    chosen = table.loc[made.chosen]
    assert (chosen.cut, chosen.leakage) == pytest.approx(cut_and_leakage(VILLAGES, clusters))
    assert chosen.effective_clusters == pytest.approx(800**2 / (sizes**2).sum())
    assert as_dict(made.assignment, "arm") == as_dict(
        ne.assign(made.clusters, salt="launch"), "arm"
    )

    # A streamed candidate is just what `cluster` makes alone, here on other partitions.
    streamed = table[table.method == "ldg"].iloc[0]
    alone = ne.cluster(graph_of(spark, VILLAGES, 2), method="ldg", k=int(streamed.clusters))
    assert (streamed.cut, streamed.leakage) == pytest.approx(
        cut_and_leakage(VILLAGES, as_dict(alone, "cluster")), rel=1e-12
    )


def test_a_large_graph_is_streamed_only_at_the_best_k(spark, monkeypatch):
    monkeypatch.setattr(
        "netexp_spark.experiment.design.candidates._MOST_EDGES_STREAMED_AT_EVERY_K", 0
    )
    table = ne.design(graph_of(spark, VILLAGES)).candidates.toPandas()
    multilevel = table[table.method == "multilevel"].sort_values("rmse")
    streamed = table[table.method.isin(["nomas", "fennel", "ldg"])]
    assert len(multilevel) > 1 and list(streamed.clusters) == [multilevel.clusters.iloc[0]] * 3


@pytest.mark.parametrize(("spillover", "are_all_tried"), [(5, False), (0.001, True)])
def test_on_a_large_graph_more_clusters_are_tried_only_if_they_could_win(
    spark, monkeypatch, tmp_path, spillover, are_all_tried
):
    graph = graph_of(spark, nx.connected_caveman_graph(25, 20))
    everything = ne.design(graph, spillover=spillover, icc=0.2)
    for name, value in (("_MOST_EDGES_FOR_EVERY_CANDIDATE", 0), ("_FIRST_COUNTS", 2)):
        monkeypatch.setattr(f"netexp_spark.experiment.design.candidates.{name}", value)
    made = ne.design(graph, spillover=spillover, icc=0.2)
    assert made.chosen == everything.chosen
    tried, every = ([c.name for c in design.compared] for design in (made, everything))
    every = [name for name in every if not name.startswith(("fennel", "ldg"))]
    assert set(tried) <= set(every) and (tried == every) == are_all_tried
    assert any(name.startswith("nomas") for name in tried)
    made.write_report(page := tmp_path / "report.html")
    assert ("or a larger k" in page.read_text()) != are_all_tried


def test_a_graph_too_small_for_any_design_is_randomised_node_by_node(spark):
    with pytest.warns(UserWarning, match="fewer than 20 nodes"):
        made = ne.design(graph_of(spark, nx.complete_graph(3)))
    assert (made.chosen, made.assignment.count()) == ("unit", 3)


@pytest.mark.filterwarnings("ignore:Another design may choose")
def test_the_least_traffic_detects_the_effect_and_less_does_not(spark):
    towns = nx.planted_partition_graph(200, 10, 0.7, 0.0003, seed=0)
    graph = graph_of(spark, towns)
    made = ne.design(graph, mde=0.3, spillover=0.05)
    needed, clusters = made.traffic_needed, made.quality.effective_clusters

    def mde(traffic):
        error = (4 * (0.99 / len(towns) + 0.01 / clusters) / traffic) ** 0.5
        return stats.t.ppf([0.975, 0.8], traffic * clusters - 2).sum() * error

    assert mde(needed["difference"]) <= 0.3 < mde(needed["difference"] - 0.01)
    assert needed["difference"] < needed["corrected"] < 1

    part = ne.design(graph, spillover=0.05, layer="feed", traffic=(0, needed["corrected"]))
    assert part.launch_error.mde == pytest.approx(0.3, rel=0.15)
    assert part.assignment.count() < part.clusters.count() == len(towns)
    outcomes = frame_of(spark, id=list(towns), y=[node * node % 7 for node in towns])
    found = ne.analyze(outcomes, part.assignment, metric="y", edges=graph)
    assert found.scheme == "blocked" and found.checks["assignment"].passed
