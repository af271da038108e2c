"""Analysing with strata, known chances, weights and categories."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import netexp_spark as ne
from tests.experiment.schools import rows_of, within

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def analyze(table, **options):
    return ne.analyze(table, table, metric="y", **{"cluster": "none"} | options)


def test_strata_are_compared_within_and_those_without_an_arm_are_counted(spark, people):
    result = analyze(people, strata=["school", "w"])
    assert rows_of(result).estimate.difference == pytest.approx(within(people, "school", "w"))
    lacking = (people.groupby(["school", "w"]).arm.transform("nunique") == 1).sum()
    assert result.checks["overlap"].figures == {"strata": 280, "nodes_left_out": lacking}
    assert result.trusted and result.checks["overlap"].passed is False
    assert result.checks["aa"].passed


def test_a_failed_balance_names_the_option_that_mends_it(spark, people):
    table = people.assign(level=people.chance)
    failed = analyze(table, covariate="level")
    assert not failed.trusted and "--strata level" in failed.checks["balance"].message
    mended = analyze(table, covariate="level", strata="level")
    assert mended.trusted
    assert rows_of(mended).estimate.difference == pytest.approx(within(table, "level"))
    assert analyze(table, covariate="level", probability="chance").trusted


@pytest.mark.parametrize("design", [{"strata": "school"}, {"probability": "chance"}])
def test_a_lottery_with_a_graph_says_what_one_treated_friend_adds(spark, people, friends, design):
    treated = nx.to_scipy_sparse_array(friends) @ people.arm.to_numpy()
    result = analyze(people.assign(y=people.y + 0.5 * treated), edges=friends, **design)
    rows = rows_of(result)
    for name, truth in (("per_neighbour", 0.5), ("direct", 1), ("corrected", 4)):
        assert rows.ci_low[name] < truth < rows.ci_high[name]
    assert rows.ci_low.per_neighbour > 0 and result.trusted


@pytest.mark.parametrize(
    "design",
    [
        {"strata": "band", "sample_weight": "w", "covariate": "country"},
        {"strata": "school"},
        {"saturation": "chance", "cluster": "school"},
    ],
)
def test_blocks_of_nodes_change_nothing(spark, people, monkeypatch, design):
    table = people.assign(band=people.school.clip(upper=12))
    whole = rows_of(analyze(table, **design))
    monkeypatch.setattr("netexp_spark.experiment.analysis.loading.NODES_PER_BLOCK", 500)
    monkeypatch.setattr("netexp_spark.experiment.analysis.unit_chances.LARGEST_WHOLE_STRATUM", 99)
    monkeypatch.setattr("netexp_spark.experiment.replay.MOST_REPLAYS", 50)
    pd.testing.assert_frame_equal(rows_of(analyze(table, **design)), whole)


def test_the_chance_of_a_units_own_arm_is_not_taken_for_that_of_the_treatment(spark, people):
    result = analyze(
        people.assign(chance=np.where(people.arm, people.chance, 1 - people.chance)),
        probability="chance",
    )
    assert not result.trusted and "whichever arm it got" in result.checks["sample_ratio"].message


def test_weights_and_categories_give_lins_weighted_regression(spark, people):
    flags = pd.get_dummies(people.country).to_numpy(float)[:, 1:]
    x = flags - np.average(flags, axis=0, weights=people.w)
    design = np.column_stack((people.arm, np.ones(1200), x, x * people[["arm"]].to_numpy()))
    peer = sm.WLS(people.y.to_numpy(), design, people.w.to_numpy()).fit(cov_type="HC2")
    coded = people.assign(country=pd.factorize(people.country)[0])
    for table, role in ((people, "covariate"), (coded, "category")):
        found = rows_of(analyze(table, sample_weight="w", **{role: "country"})).loc["adjusted"]
        assert found.estimate == pytest.approx(peer.params[0])
        assert found.std_error == pytest.approx(peer.bse[0], rel=0.01)


def test_the_size_of_the_weights_means_nothing(spark, people, friends):
    plain = rows_of(analyze(people, edges=friends, strata="school"))
    weighted = analyze(people.assign(w=1e6), edges=friends, strata="school", sample_weight="w")
    pd.testing.assert_frame_equal(rows_of(weighted), plain)


@pytest.mark.parametrize("with_graph", [False, True])
def test_some_arms_are_compared_as_if_the_file_had_no_others(spark, people, friends, with_graph):
    table = people.assign(
        arm=np.array(["a", "b", "c"])[np.random.default_rng(0).integers(0, 3, 1200)]
    )
    table.loc[0, "arm"] = "typo"
    options = {"control": "c", "edges": friends if with_graph else None}
    result = analyze(table, compare=["a", "c"], **options)
    edited = analyze(table[table.arm.isin(["a", "c"])], **options)
    pd.testing.assert_frame_equal(rows_of(result), rows_of(edited))
    assert result.checks["assignment"].passed and result.checks["sample_ratio"].passed


def test_some_arms_of_a_known_plan(spark, people):
    arms = ne.assign(people[["id", "school"]], salt="s", arms="control=0.5,a=0.25,b=0.25")
    both = arms.toPandas().merge(people[["id", "y"]])
    result = ne.analyze(people[["id", "y"]], arms, metric="y", compare=["control", "b"])
    means = both.groupby("arm").y.mean()
    assert rows_of(result).estimate.item() == pytest.approx(means.b - means.control)
    assert result.trusted


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"strata": "arm", "arm": "arm"}, "Too few strata"),
        ({}, {"strata": "w", "cluster": "school"}, "differs between the nodes of 40 clusters"),
        (
            {"school": lambda t: t.school.where(t.id > 2)},
            {"strata": "school"},
            "is missing",
        ),
        ({"chance": lambda t: 100 * t.chance}, {"probability": "chance"}, "such as 90"),
        ({"chance": 0.0}, {"probability": "chance"}, "gives them no chance"),
        ({"arm": lambda t: t.id % 3}, {"probability": "chance"}, "Pick two with --compare"),
        ({}, {"saturation": "chance"}, "Name their column with --cluster"),
        ({"chance": 0.5}, {"saturation": "chance", "cluster": "school"}, "Every cluster has"),
        ({"w": lambda t: t.w - 2}, {"sample_weight": "w"}, "is negative"),
        ({"w": lambda t: t.w.where(t.id > 0)}, {"sample_weight": "w"}, "is missing in 1 row. Give"),
        ({"country": "SE"}, {"covariate": "country"}, "has one value"),
        (
            {"w": lambda t: t.w.astype(str).where(t.id > 0, "x")},
            {"covariate": "w"},
            "not a finite number",
        ),
        ({}, {"compare": [0, 2]}, "--compare names '2'"),
        ({}, {"strata": "school", "probability": "chance"}, "Leave one out"),
    ],
)
def test_a_faulty_design_is_refused(spark, people, change, options, message):
    with pytest.raises(ne.InputError, match=message):
        analyze(people.assign(**change), **options)


def test_rows_without_a_stratum_can_be_skipped(netexp, write, people):
    table = people.assign(school=people.school.where(people.id > 9))[["id", "arm", "y", "school"]]
    path = write(table.to_csv(index=False))
    options = "--metric=y", "--strata=school", "--skip-bad-rows"
    found = netexp("analyze", path, "--assignment", path, *options).table("estimates")
    assert found.estimate.item() == pytest.approx(within(table, "school"))


def test_a_marketplace_whose_items_had_unequal_chances(spark):
    """Users of the items that are treated more often would spend more anyway."""
    random, items = np.random.default_rng(0), pd.DataFrame({"id": 10_000 + np.arange(300)})
    items["chance"] = np.where(items.id % 2, 0.8, 0.2)
    items["arm"] = (random.random(300) < items.chance) * 1
    edges = pd.DataFrame({"user": np.arange(6000) // 3, "item": random.choice(items.id, 6000)})
    shares = edges.drop_duplicates().merge(items, left_on="item", right_on="id").groupby("user")
    y = shares.arm.mean() + 5 * shares.chance.mean() + random.normal(0, 0.3, 2000)
    graph, outcomes = ne.read_graph(spark, edges, randomise="item"), y.rename("y").reset_index()
    for design in ({"probability": "chance"}, {"strata": "chance"}):
        result = ne.analyze(outcomes, items, metric="y", edges=graph, **design)
        launch = rows_of(result).loc["corrected"]
        assert result.trusted and 0 < launch.ci_low < 1 < launch.ci_high < 2.5


def test_a_column_that_looks_like_the_design_is_not_passed_over_in_silence(spark, people):
    with pytest.warns(UserWarning, match="'pair'.*--strata"):
        analyze(people[["id", "arm", "y"]].assign(pair=people.school))
