from collections import Counter
from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.power import TTestIndPower

import netexp_spark as ne
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.design import panel, units
from netexp_spark.experiment.design.candidates import cluster_counts
from netexp_spark.experiment.design.expected_error import Assumptions, Candidate, best
from netexp_spark.experiment.design.prediction import PredictedError
from netexp_spark.experiment.design.units import UnitSums
from netexp_spark.experiment.plan.plan import Plan
from tests.support import ON_EMBEDDED, as_dict, cut_and_leakage, frame_of, graph_of

HALVES = {"control": 0.5, "treatment": 0.5}
VILLAGES = nx.planted_partition_graph(40, 20, 0.5, 0.001, seed=0)


def candidate(leakage, effective, arms=HALVES, nodes=10_000, width=None, doubt=0.0, rmse=0.0):
    quality = ne.Quality(round(effective), leakage, leakage, 1.0, effective)
    launch = width and PredictedError(
        0.0, 0.0, rmse, 0.0, {0: width, 0.1: width}, doubt, np.zeros(1)
    )
    return Candidate("name", "method", quality, nodes, arms, Assumptions(0.1, 0.01), launch=launch)


@pytest.fixture(scope="module")
def towns(spark):
    """6,000 people in 120 towns, whose spending follows their town and their degree."""
    made = ne.generate_abcd(
        spark, size=6000, xi=0.2, min_degree=4, max_degree=40, min_community=30, max_community=80
    )
    people = made.communities.toPandas().merge(made.nodes.toPandas()).sort_values("id")
    random = np.random.default_rng(0)
    habit = 0.2 * random.normal(size=1000)[people.community] + 0.3 * np.log(people.degree)
    habit += 0.7 * random.normal(size=len(people))
    for name in ("earlier", "before", "spend"):
        people[name] = 10 * np.exp(0.5 * (habit + 0.6 * random.normal(size=len(people))))
    return made.graph(), people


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


def test_the_variance_on_a_baseline_is_that_of_every_assignment_of_pairs():
    members = np.array([6.0, 6, 5, 5, 4, 4, 3, 3])
    totals = np.random.default_rng(0).normal(size=8) * members
    differences = [
        np.ravel([[sign, -sign] for sign in signs]) @ totals / (members.sum() / 2)
        for signs in product((1, -1), repeat=4)
    ]
    sums = UnitSums(members.astype(int), members, totals)
    assert sums.variance_of_difference(Plan(HALVES, "blocked")) == pytest.approx(
        np.var(differences)
    )


def test_too_few_effective_clusters_cannot_win():
    unit, few, enough = (
        candidate(0.5, effective, width=width)
        for effective, width in ((1e4, 3), (19.9, 1), (20, 2))
    )
    assert best([unit, few, enough]) is enough


def test_the_range_decides_and_a_doubtful_lead_does_not():
    least_rmse, sure = candidate(0.1, 100, width=0.30), candidate(0.4, 100, width=0.21, doubt=0.002)
    lucky = candidate(0.4, 100, width=0.20, doubt=0.02)
    assert best([least_rmse, lucky, sure]) is sure
    assert (
        best([least_rmse, sure, replace(lucky, launch=replace(lucky.launch, doubt=0))]) is not sure
    )


def test_of_level_ranges_the_steadier_estimate_wins():
    narrowest, level, wide = (
        candidate(0.3, 100, width=width, rmse=rmse) for width, rmse in ((1, 3), (1.05, 2), (1.1, 1))
    )
    assert best([narrowest, level, wide]) is level


def test_more_leakage_for_no_less_noise_does_not_win_a_tie():
    lucky, tight = candidate(0.32, 86, width=1, rmse=1), candidate(0.22, 86, width=1.03, rmse=2)
    assert best([lucky, tight]) is tight
    finer = candidate(0.32, 400, width=1, rmse=1)
    assert best([finer, tight]) is finer


def test_cluster_counts_fit_the_graph():
    for nodes, fewest, is_large in product(
        (*range(1, 600), 36_692, 10**9), (20, 80), (False, True)
    ):
        counts = cluster_counts(nodes, fewest, is_large=is_large)
        assert counts == sorted(set(counts)) and len(counts) <= 7
        assert all(fewest < k <= nodes // 2 for k in counts)


def test_design_picks_the_narrowest_range_and_assigns_it(spark):
    made = ne.design(graph_of(spark, VILLAGES), salt="launch", spillover=0.5, ramp_from=0.5)
    table = made.candidates.toPandas().set_index("name")
    assert set(table.method) == {"unit", "leiden", "epsnet", "nomas", "fennel", "ldg", "multilevel"}
    chosen = table.loc[made.chosen]
    assert chosen.corrected_range <= 1.15 * table.corrected_range.min() and made.chosen != "unit"
    assert table.corrected_range.notna().tolist() == table.eligible.tolist()
    clusters = as_dict(made.clusters, "cluster")
    sizes = np.array(list(Counter(clusters.values()).values()))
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


@ON_EMBEDDED
def test_a_ramp_can_start_at_a_twentieth_under_any_salt(spark):
    """Its 25 large villages would leak least, but a twentieth of those is a single one."""
    graph = graph_of(spark, nx.connected_caveman_graph(25, 50))
    made = ne.design(graph, spillover=1)
    assert made.least_share <= 0.05
    for salt in "abcde":
        arms = ne.assign(made.clusters, salt=salt, arms={"control": 0.95, "treatment": 0.05})
        assert arms.where("arm = 'treatment'").select("cluster").distinct().count() >= 4
    without_ramp = ne.design(graph, spillover=1, ramp_from=0.5)
    assert (without_ramp.quality.clusters, without_ramp.least_share) == (25, pytest.approx(0.16))


@pytest.mark.slow
@ON_EMBEDDED
@pytest.mark.parametrize(
    ("planned", "analysed"),
    [
        ({}, {}),
        ({"cap": 0.9}, {"cap": 0.9}),
        # On the same columns. A later draw of this heavy-tailed metric gives a fifth less by luck.
        ({"covariate": "earlier"}, {"metric": "before", "covariate": "earlier"}),
        ({"covariate_correlation": 0.6}, {"covariate": "before"}),
    ],
)
def test_the_predicted_range_is_what_analyze_gives(towns, monkeypatch, planned, analysed):
    monkeypatch.setattr("netexp_spark.experiment.replay._WORK", 0)  # few replays for `aa`
    graph, people = towns
    made = ne.design(graph, salt="a", baseline=people, metric="before", spillover=0, **planned)
    widths = []
    for salt in "abc":
        arms = ne.assign(made.clusters, salt=salt)
        found = ne.analyze(people, arms, edges=graph, **{"metric": "spend"} | analysed).estimates
        row = found.where("estimator = 'corrected'").first()
        widths.append(row.range_high - row.range_low)
    assert made.launch_error.widths[0] * made.baseline_sd == pytest.approx(np.mean(widths), rel=0.2)


@pytest.mark.slow
@ON_EMBEDDED
def test_the_detectable_effect_is_found_four_times_in_five(towns):
    graph, people = towns
    baseline = {"baseline": people, "metric": "before"}
    made = ne.design(graph, **baseline)
    beta = f"0,{made.launch_error.mde / 2},{made.launch_error.mde / 2}"
    errors = ne.simulate(
        graph, made.clusters, beta=beta, estimators=["corrected"], replicates=200, **baseline
    ).first()
    assert errors.power == pytest.approx(0.8, abs=0.12)
    assert made.launch_error.std_error == pytest.approx(errors.sd, rel=0.2)


@pytest.mark.slow
@ON_EMBEDDED
@pytest.mark.parametrize("has_baseline", [False, True])
def test_a_sample_of_the_nodes_predicts_what_all_of_them_do(towns, monkeypatch, has_baseline):
    graph, people = towns
    options = {"baseline": people, "metric": "before"} if has_baseline else {}
    whole = ne.design(graph, **options).candidates.toPandas().set_index("name")
    monkeypatch.setattr(panel, "_ENTRIES", 15_000)
    monkeypatch.setattr(panel, "_FEWEST_NODES", 1)
    monkeypatch.setattr(units, "MOST_UNITS", 1500)
    sampled = ne.design(graph, **options).candidates.toPandas().set_index("name")
    ratios = (sampled.corrected_range / whole.corrected_range).dropna()
    assert len(ratios) > 5 and (ratios != 1).all()
    assert ratios.median() == pytest.approx(1, abs=0.12) and abs(np.log(ratios)).max() < 0.4


@ON_EMBEDDED
@pytest.mark.parametrize("local_limit", [10**6, 3000])
def test_with_nothing_for_each_node_on_the_driver(
    spark, request, monkeypatch, tmp_path, local_limit
):
    spend = pd.DataFrame({"id": range(800), "y": np.random.default_rng(0).exponential(size=800)})
    options = {"baseline": spend, "metric": "y", "cap": 0.99, "local_limit": local_limit}
    usual = ne.design(graph_of(spark, VILLAGES), salt="a", ramp_from=0.5, **options)
    request.getfixturevalue("sharded")
    for name in ("per_node", "align"):
        monkeypatch.delattr(f"netexp_spark.graph.block_graph.BlockGraph.{name}")
    found = [
        ne.design(graph_of(spark, VILLAGES, parts), salt="a", ramp_from=0.5, **options)
        for parts in (2, 5)
    ]
    found[0].write_report(tmp_path / "report.html")
    assert isinstance(found[0].clustering.column, Shards)
    assert "labels" not in vars(found[0].clustering)
    assert found[0].candidates.collect() == found[1].candidates.collect()
    assert found[0].baseline_sd == usual.baseline_sd
    assert found[0].launch_error.mde == pytest.approx(usual.launch_error.mde, rel=0.15)


@ON_EMBEDDED
def test_effects_are_given_in_the_metrics_terms(netexp, write):
    spend = np.random.default_rng(0).exponential(20, size=800)
    edges = write("".join(f"{u},{v}\n" for u, v in VILLAGES.edges), "edges.csv")
    people = write(pd.DataFrame({"id": range(800), "spend": spend}).to_csv(index=False), "b.csv")
    run = netexp("design", edges, "--baseline", people, "--metric", "spend", "--mde", "90%")
    assert run.summary["traffic_needed"]["mde"] == pytest.approx(
        0.9 * spend.mean() / spend.std(ddof=1)
    )
    found = run.summary["expected"]["corrected"]
    assert found["mde_in_units"] == pytest.approx(found["mde"] * spend.std(ddof=1))
    assert found["mde_lift"] == pytest.approx(found["mde_in_units"] / spend.mean())
    assert f"which can detect a lift of {found['mde_lift']:.0%} in spend (" in run.stdout
    assert "Detecting a lift of 90% in spend" in run.stdout


@ON_EMBEDDED
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mde": "3%", "baseline": None, "metric": None}, "--mde 3% needs the metric's values"),
        ({"cap": 0.9, "baseline": None, "metric": None}, "--cap needs the metric's values"),
        ({"mde": "three"}, "--mde must be a lift such as 3%"),
        ({"mde": 0}, "--mde must be a lift such as 3%"),
        ({"mde": "3%", "metric": "change"}, "too near 0 for --mde 3%"),
        ({"covariate": "y"}, "Give that as --covariate-correlation"),
        ({"covariate": "copy"}, "no noise would be left"),
        ({"covariate": "change", "covariate_correlation": 0.5}, "Leave one out"),
    ],
)
def test_a_plan_that_cannot_be_made_is_refused(spark, options, message):
    y = np.arange(30.0) % 7
    people = pd.DataFrame({"id": range(30), "y": y, "copy": 2 * y, "change": y - 2.9})
    with pytest.raises(ne.InputError, match=message):
        ne.design(
            graph_of(spark, nx.cycle_graph(30)), **{"baseline": people, "metric": "y"} | options
        )


def test_a_graph_too_small_for_any_design_is_randomised_node_by_node(spark):
    with pytest.warns(UserWarning, match="fewer than 20 nodes"):
        made = ne.design(graph_of(spark, nx.complete_graph(3)))
    assert (made.chosen, made.assignment.count()) == ("unit", 3)


@pytest.mark.slow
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
