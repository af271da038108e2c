import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pyspark.sql import functions as F

import netexp_spark as ne
from benchmarks.rehearsals import neighbours_in
from netexp_spark.experiment import passes
from netexp_spark.experiment.analysis import loading, replays
from netexp_spark.experiment.estimators.table import ESTIMATORS
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.runtime.hashing import scramble
from tests.experiment.towns import Experiment, towns
from tests.support import ON_EMBEDDED, frame_of, graph_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Treated clusters of 2, 3 and 5 nodes total 8, 18 and 35; controls of 1, 4 and 3 total 2, 12, 12.
SMALL = {
    "id": list(range(18)),
    "cluster": list("aabbbcccccdeeeefff"),
    "arm": [1] * 10 + [0] * 8,
    "y": [3, 5, 6, 5, 7, 7, 9, 5, 6, 8, 2, 1, 5, 3, 3, 4, 2, 6],
}
VILLAGES = nx.planted_partition_graph(80, 12, 0.5, 0.002, seed=0)


def estimates(analysis):
    return analysis.estimates.toPandas().set_index(["metric", "arm", "estimator"]).sort_index()


def test_estimatrs_values_even_near_a_billion_and_with_a_constant_metric(spark):
    table = frame_of(
        spark, **SMALL, far=[10**9 + y + 0.25 for y in SMALL["y"]], flat=[0.1] * 18
    ).repartition(3)
    analysis = ne.analyze(table, table, metric=["y", "far", "flat"])
    found = estimates(analysis).xs(("1", "difference"), level=(1, 2))
    for metric in ("y", "far"):
        row = found.loc[metric, ["estimate", "std_error", "df", "p_value"]]
        assert row.tolist() == pytest.approx(
            [2.85, 0.9013878189, 3.167597765, 0.04714682179], rel=1e-9
        )
    assert found.loc["flat", ["estimate", "std_error", "p_value"]].tolist() == [0, 0, 1]
    assert found.p_adjusted.y == pytest.approx(3 * 0.04714682179)
    assert found.lift.y == pytest.approx(2.85 / 3.25)
    launch_columns = ["leaked", "range_low", "range_high"]
    assert found.drop(columns=launch_columns).notna().all(axis=None)
    assert found[launch_columns].isna().all(axis=None) and analysis.recommended == "difference"
    assert analysis.checks["clusters"].passed is False
    assert analysis.checks["sample_ratio"].figures["z"] == pytest.approx(
        (10 - 9) / (0.25 * 64) ** 0.5
    )


@pytest.mark.slow
@ON_EMBEDDED
def test_sixty_covariates_and_a_node_that_may_be_a_total(netexp, tmp_path):
    """The id 0 has every column searched for a row of totals, in one condition."""
    random, ids = np.random.default_rng(0), np.arange(2000)
    before = pd.DataFrame(random.normal(size=(len(ids), 60))).add_prefix("x")
    people = before.assign(id=ids, arm=ids % 2, y=random.normal(before.x0))
    people.to_parquet(path := tmp_path / "people.parquet")
    options = [f"--covariate={name}" for name in before]
    found = netexp("analyze", path, "--assignment", path, "--metric=y", *options).table("estimates")
    centred = people.assign(**(before - before.mean()))
    fitted = smf.ols(f"y ~ arm * ({' + '.join(before)})", centred).fit(cov_type="HC2")
    row = found.set_index("estimator").loc["adjusted"]
    assert (row.estimate, row.std_error) == pytest.approx((fitted.params.arm, fitted.bse.arm))


@ON_EMBEDDED
def test_the_real_experiment(netexp, data):
    households = data / "experiment/cai-households.tsv"
    graph = ["--edges", data / "experiment/cai-edges.csv"]
    run = netexp(
        "analyze",
        households,
        "--assignment",
        households,
        "--arm",
        "intensive",
        "--metric",
        "takeup_survey",
        *graph,
    )
    found = run.table("estimates").set_index("estimator")
    assert found.loc["difference", ["estimate", "std_error", "df"]].tolist() == pytest.approx(
        [0.0815627937, 0.01458778165, 4618.615629], rel=1e-9
    )
    assert (
        sum(run.summary["checks"]["missing_outcomes"]["missing"]["takeup_survey"].values())
        == 4777 - 4622
    )
    assert run.summary["recommended"] == "corrected" and run.summary["checks"]["aa"]["passed"]
    assert found.range_low.corrected < found.estimate.difference < found.range_high.corrected


@pytest.fixture(scope="module")
def villages(spark):
    return frame_of(spark, id=list(VILLAGES), cluster=[node // 12 for node in VILLAGES])


def with_outcomes(assignment, spillover):
    people = assignment.toPandas().set_index("id").sort_index()
    random = np.random.default_rng(1)
    for arm in set(people.arm):
        people[arm] = (people.arm == arm) * 1.0
        people[f"{arm}_share"] = [
            people[arm].to_numpy()[list(VILLAGES[node]) or [node]].mean() for node in people.index
        ]
    people["before"] = random.normal(size=len(people))
    people["y"] = (
        people.treatment
        + spillover * people.treatment_share
        + people.before
        + random.normal(0, 0.5, len(people))
    )
    return people.reset_index()


@pytest.mark.slow
def test_three_arms_with_a_graph_agree_with_statsmodels_on_any_partitions(
    spark, villages, monkeypatch
):
    plan = {"arms": {"control": 0.5, "other": 0.25, "treatment": 0.25}, "scheme": "blocked"}
    people = with_outcomes(ne.assign(villages, salt="s", **plan), spillover=2)
    people.loc[::50, "y"] = np.nan

    def analysed(partitions):
        table = spark.createDataFrame(people.sample(frac=1, random_state=partitions)).repartition(
            partitions
        )
        as_text = table.withColumn("id", F.col("id").cast("string"))
        return ne.analyze(
            as_text,
            table,
            metric="y",
            covariate="before",
            edges=graph_of(spark, VILLAGES, partitions),
            **plan,
        )

    analysis = analysed(1)
    found = estimates(analysis)
    assert set(ESTIMATORS) - {"extrapolated"} <= set(found.loc["y", "treatment"].index)
    peer = smf.ols("y ~ other + treatment + other_share + treatment_share", people).fit().params
    for arm in ("other", "treatment"):
        parts = found.estimate["y", arm][["linear", "linear_direct", "linear_spillover"]]
        assert parts.tolist() == pytest.approx(
            [peer[arm] + peer[f"{arm}_share"], peer[arm], peer[f"{arm}_share"]]
        )
    treatment = found.loc["y", "treatment"]
    assert treatment.ci_low.linear < 3 < treatment.ci_high.linear
    assert treatment.ci_low.corrected < 3 < treatment.ci_high.corrected
    assert treatment.ci_high.adjusted < 3
    assert analysis.curves["y", "treatment"].effects[1, -1, 0] == treatment.estimate.corrected

    pd.testing.assert_frame_equal(estimates(analysed(4)), found, check_exact=True)
    monkeypatch.setattr(loading, "NODES_PER_BLOCK", 400)
    monkeypatch.setattr(passes, "_BLOCKS_ADDED_AT_ONCE", 2)
    in_blocks = analysed(2)
    pd.testing.assert_frame_equal(estimates(in_blocks), found, rtol=1e-9)
    assert in_blocks.checks["aa"].figures["rate"] == analysis.checks["aa"].figures["rate"] < 0.08


def test_corrected_on_spark_is_the_estimator_on_arrays(spark):
    """With weights, a covariate, a ratio, missing outcomes, and nodes missing on either side."""
    graph, nodes = towns(41, 16, weighted=True), np.arange(656)
    mechanism = Plan({"control": 0.7, "treatment": 0.3}, "bernoulli").mechanism(np.full(40, -1))
    graph.remove_edges_from(list(graph.edges(0)))
    experiment, unit_arms = Experiment(graph, nodes // 16, mechanism), mechanism.draw(0, 0)
    (z, share), random = experiment.exposure(unit_arms, 1), np.random.default_rng(0)
    before, visits = random.normal(size=656), 3 + random.random(656)
    whole = 9 + z + 3 * share + before + random.normal(size=656)
    gappy = np.where(nodes % 7 == 3, np.nan, whole)
    table = frame_of(
        spark,
        id=nodes,
        cluster=nodes // 16,
        arm=np.where(z, "treatment", "control"),
        whole=whole,
        gappy=gappy,
        before=before,
        visits=visits,
    ).where("cluster < 40")
    analysis = ne.analyze(
        table,
        table,
        metric=["gappy", "whole"],
        covariate="before",
        denominator="visits",
        edges=(edges := graph_of(spark, graph.subgraph(nodes[1:]))),
        arms="control=0.7,treatment=0.3",
        missing="drop",
    )
    found = estimates(analysis).xs(("treatment", "corrected"), level=(1, 2))
    # The replays and the walks follow the numbers that the analysis gives to units and nodes.
    order = np.argsort([f"{arm}:c{cluster}" for cluster, arm in enumerate(unit_arms)])
    unit_of, unit_arms = np.append(np.argsort(order), 40)[nodes // 16], unit_arms[order]
    experiment, by_number = (
        Experiment(graph, unit_of, mechanism),
        1 + np.argsort(scramble(nodes[1:])),
    )
    experiment.neighbours.walks[by_number] = neighbours_in(edges, unit_of[by_number], 40).walks
    for metric, values in (("whole", whole), ("gappy", gappy)):
        [[launch]] = experiment.launches(
            unit_arms,
            np.column_stack((values, visits)),
            [[0, 1]],
            covariates=before[:, None],
            rows=np.flatnonzero(~np.isnan(values[:640])),
        )
        effect = launch.effect
        columns = [
            "estimate",
            "ci_low",
            "control_mean",
            "lift",
            "leaked",
            "range_low",
            "range_high",
        ]
        assert found.loc[metric, columns].tolist() == pytest.approx(
            [
                *(effect.absolute.estimate, effect.absolute.low, effect.control),
                *(effect.lift.estimate, launch.leaked, *launch.range),
            ],
            rel=1e-5,
        )
    assert analysis.recommended == "corrected" and analysis.checks["aa"].passed
    assert analysis.checks["interference"].passed is False


@ON_EMBEDDED
def test_a_failed_aa_check_widens_the_headline_but_not_the_standard_rows(spark, monkeypatch):
    """Rare conversions, with none at all in a small arm, look like a sure fall."""
    nodes = np.arange(2000)
    table = frame_of(spark, id=nodes, arm=(nodes < 100) * 1, y=(nodes % 100 == 0) & (nodes > 0))
    analysis = ne.analyze(table, table, metric="y", arms="0=0.95,1=0.05")
    assert estimates(analysis).p_value.item() < 0.001
    assert analysis.checks["aa"].passed is False
    assert analysis.checks["aa"].figures["rate"] == pytest.approx(0.95**19, abs=0.08)
    assert not analysis.verdicts[0].arms_differ

    def with_graph():
        ring = graph_of(spark, nx.cycle_graph(2000))
        return ne.analyze(table, table, metric="y", arms="0=0.95,1=0.05", edges=ring)

    plain = estimates(with_graph())
    monkeypatch.setattr(replays, "_size_over_margin", lambda *_: np.full((1, 1), 1.5))
    growth = (estimates(with_graph()).std_error / plain.std_error)["y", "1"]
    assert growth.corrected == pytest.approx(1.5 * 1.1) and growth.difference == growth.linear == 1


def test_two_arms_of_zeros_show_no_effect(spark):
    nodes = np.arange(90)
    table = frame_of(spark, id=nodes, arm=nodes % 3, y=(nodes % 18 == 1) * 1)
    with pytest.warns(UserWarning, match="'y' shows no noise"):
        found = estimates(ne.analyze(table, table, metric="y")).loc["y", "2", "difference"]
    assert found[["estimate", "std_error", "p_value", "control_mean"]].tolist() == [0, 0, 1, 0]
    assert np.isnan(found.lift)


def test_weighting_by_hand_with_nodes_missing_on_either_side(spark):
    # Node 9 is in the graph alone, and nodes 2 to 7 are in the assignment alone.
    graph = ne.Graph.from_edges(frame_of(spark, src=[0, 0], dst=[1, 9]), partitions=5)
    table = frame_of(
        spark, id=list(range(8)), arm=[0, 0, 0, 0, 1, 1, 1, 1], y=[1, 2, 3, 4, 5, 6, 7, 9]
    )
    found = estimates(
        ne.analyze(table, table, metric="y", edges=graph, arms="0=0.5,1=0.5")
    ).estimate["y", "1"]
    assert found.horvitz_thompson == pytest.approx((27 * 2 - (1 * 4 + 2 * 4 + 7 * 2)) / 8)
    assert found.hajek == pytest.approx(27 / 4 - 26 / 12)


def test_two_level_assignment_detects_interference_only_where_there_is_some(spark, villages):
    assignment = ne.assign(villages, salt="s", scheme="two-level")
    people = with_outcomes(assignment, spillover=3).assign(
        quiet=with_outcomes(assignment, spillover=0).y
    )
    by_level = (
        people.groupby(["level", "cluster"]).arm.nunique().groupby("level").agg(["size", "max"])
    )
    assert by_level.to_dict("index") == {
        "cluster": {"size": 40, "max": 1},
        "node": {"size": 40, "max": 2},
    }
    analysis = ne.analyze(spark.createDataFrame(people), assignment, metric=["y", "quiet"])
    tests = {test["metric"]: test for test in analysis.checks["interference"].figures["tests"]}
    means = people.groupby(["level", "arm"]).y.mean().unstack()
    effects = means.treatment - means.control
    assert tests["y"]["difference"] == pytest.approx(effects.node - effects.cluster)
    assert tests["y"]["p_value"] < 0.001 and tests["quiet"]["p_value"] > 0.05
    failed = [name for name, check in analysis.checks.items() if check.passed is False]
    assert failed == ["interference"] and analysis.trusted


def test_broken_experiments_fail_their_checks(spark):
    nodes = spark.range(2000).withColumn("cluster", F.expr("id div 5"))
    assignment = nodes.withColumn("arm", F.expr("if(cluster % 3 = 0 or id = 6, 'B', 'A')"))
    outcomes = spark.range(2003).withColumn("y", F.expr("if(id % 15 < 2, null, id % 7)"))
    checks = ne.analyze(outcomes, assignment, metric="y", control="A", missing="drop").checks
    assert [check.passed for check in checks.values()] == [False] * 3 + [None, True, None, None]
    assert checks["assignment"].figures == {"split_clusters": 1, "outcomes_without_assignment": 3}
    assert checks["missing_outcomes"].figures["missing"] == {"y": {"A": 0, "B": 268}}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"id": [0, *range(17)]}, {}, "id 0 appears more than once in the outcomes"),
        ({"y": list("ab") * 9}, {}, "'a' in column 'y' is not a finite number"),
        ({"y": [float("inf")] * 18}, {}, "inf in column 'y' is not a finite number"),
        ({"x": [2] * 18}, {"covariate": "x"}, "covariate 'x' is constant"),
        ({"x": [0] * 18}, {"denominator": "x"}, "denominator 'x' is too near 0"),
        ({"cluster": list("aaaaaaaaaadeeeefff")}, {}, "arm '1' has only one cluster"),
        ({"arm": list("AB") * 9}, {}, "Name the control among them"),
        ({}, {"covariate": "y"}, "'y' is a metric"),
    ],
)
def test_what_cannot_be_analysed_is_refused(spark, changes, options, message):
    table = frame_of(spark, **SMALL | changes)
    with pytest.raises(ne.InputError, match=message):
        ne.analyze(table, table, metric="y", **options)


def test_a_million_clusters_and_a_cluster_of_a_million(spark, data):
    """Needs no data, but runs with it, to keep the plain suite short."""
    cluster = F.expr("if(id < 1000000, 0, id)")
    table = spark.range(2_000_000).select(
        "id",
        cluster.alias("cluster"),
        (cluster % 2).alias("arm"),
        (F.expr("id * id % 11") + 10**9).alias("y"),
    )
    found = estimates(ne.analyze(table, table, metric="y")).iloc[0]
    ids = np.arange(2_000_000)
    clusters, y = np.where(ids < 10**6, 0, ids), ids * ids % 11
    means, variance = [], 0
    for members in (clusters % 2 == 0, clusters % 2 == 1):
        means.append(y[members].mean())
        shares = np.bincount(clusters[members]) / members.sum()
        variance += (
            np.bincount(clusters[members], y[members] - means[-1]) ** 2 / (1 - shares)
        ).sum() / members.sum() ** 2
    assert (found.estimate, found.std_error) == pytest.approx(
        (means[1] - means[0], variance**0.5), rel=1e-6
    )
