"""Strata, known chances, saturations, weights and categories, through the jobs."""

from hashlib import sha256

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import netexp_spark as ne
from tests.experiment.serving import draw
from tests.support import HOSTILE, ON_EMBEDDED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def people():
    """Schools with higher outcomes treat more pupils. The effect is 1."""
    random, ids = np.random.default_rng(0), np.arange(1200)
    school = ids // 30
    chance = 0.1 + 0.8 * (school % 4) / 3
    arm = (random.random(1200) < chance) * 1
    country = random.choice(["SE", "se", "NO", "NA", HOSTILE], 1200)
    y = 5 * chance + arm + 2 * (country == "NO") + random.normal(size=1200)
    columns = {"school": school, "chance": chance, "country": country, "w": 1 + ids % 7}
    return pd.DataFrame({"id": ids, "arm": arm, "y": y, **columns})


@pytest.fixture(scope="module")
def friends():
    return nx.watts_strogatz_graph(1200, 6, 0.1, seed=0)


def rows_of(result):
    return result.estimates.toPandas().set_index("estimator")


def analyze(table, **options):
    return ne.analyze(table, table, metric="y", **{"cluster": "none"} | options)


def within(table, *strata):
    groups = [group for _, group in table.groupby(list(strata)) if group.arm.nunique() == 2]
    gaps = [group.y[group.arm == 1].mean() - group.y[group.arm == 0].mean() for group in groups]
    return np.average(gaps, weights=list(map(len, groups)))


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


def served_points(sizes, strata, salt, per_block):
    """By the serving page."""

    def digest(text):
        return sha256(str(text).encode()).hexdigest()

    order = sorted(sizes, key=lambda c: (digest(strata[c]), -sizes[c], digest(c)))
    blocks, points = [], {}
    for rank, cluster in enumerate(order):
        if (
            not rank
            or len(blocks[-1][1]) == per_block
            or strata[order[rank - 1]] != strata[cluster]
        ):
            blocks.append((rank, []))
        blocks[-1][1].append(cluster)
    for number, block in blocks:
        for place, cluster in enumerate(sorted(block, key=lambda c: draw(salt, c))):
            points[cluster] = (place + draw(salt, f"block:{number}")) / len(block)
    return points


@pytest.fixture(scope="module")
def nodes(people):
    """Clusters of several sizes, of which some span two regions."""
    cluster = (people.id**0.7).astype(int)
    return pd.DataFrame({"id": people.id, "cluster": cluster, "region": people.id // 97})


def test_strata_and_saturations_are_drawn_as_the_serving_page_says(spark, nodes):
    def most_common(values):
        counts = values.astype(str).value_counts()
        return min(counts.index, key=lambda v: (-counts[v], sha256(v.encode()).hexdigest()))

    sizes = nodes.cluster.value_counts().to_dict()
    strata = nodes.groupby("cluster").region.agg(most_common).to_dict()
    drawn = ne.assign(nodes, salt="s", strata="region").toPandas()
    points = drawn.cluster.map(served_points(sizes, strata, "s", 2))
    assert (drawn.arm == np.where(points < 0.5, "control", "treatment")).all()
    assert (drawn.stratum == drawn.cluster.map(strata)).all()

    drawn = ne.assign(nodes, salt="s", strata="region", saturation="0,1/2,90%").toPandas()
    points = drawn.cluster.map(served_points(sizes, strata, "s", 3))
    assert (drawn.saturation == np.array([0, 0.5, 0.9])[(3 * points).astype(int)]).all()
    is_treated = drawn.id.map(lambda node: draw("s", f"node:{node}")) < drawn.saturation
    assert ((drawn.arm == "treatment") == is_treated).all()


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_a_stratified_run_keeps_its_strata_through_a_ramp(netexp, write, nodes, form):
    table, form = write(nodes.to_csv(index=False)), f"--format={form}"
    drawing = "--salt=s", "--arms=control=.75,treatment=.25", form
    first = netexp("assign", table, "--strata=region", *drawing, out="first")
    again = netexp("assign", first.out, *drawing, out="again")
    ramp = netexp("assign", table, "--previous", first.out, "--arms=control=.5,treatment=.5", form)
    before, same, after = (
        run.table("assignment").set_index("id").sort_index() for run in (first, again, ramp)
    )
    pd.testing.assert_frame_equal(before, same)
    assert (after.stratum == before.stratum).all()
    assert (after.arm[before.arm == "treatment"] == "treatment").all()
    y = 10 * after.stratum.astype(int) + (after.arm == "treatment") + np.sin(after.index)
    outcomes = write(y.rename("y").to_csv(), "y.csv")
    result = netexp("analyze", outcomes, "--assignment", ramp.out, "--metric=y", out="result")
    assert result.summary["trusted"] and result.summary["outcomes"]["strata"] > 9
    again = netexp(
        "analyze", outcomes, "--assignment", ramp.out, "--metric=y", "--strata=region", out="named"
    )
    pd.testing.assert_frame_equal(again.table("estimates"), result.table("estimates"))


@ON_EMBEDDED
def test_design_stratifies_on_the_columns_of_its_nodes(netexp, write, people, friends, opened):
    edges = write(nx.to_pandas_edgelist(friends).to_csv(index=False), "edges.csv")
    regions = people[["id"]].assign(region=np.where(people.id < 500, "north", HOSTILE))
    listed = write(regions.to_csv(index=False))
    run = netexp("design", edges, "--nodes", listed, "--strata=region", "--salt=s")
    drawn = run.table("assignment").sort_values("id", ignore_index=True)
    counts = drawn.drop_duplicates("cluster").groupby(["stratum", "arm"]).size().unstack()
    assert len(counts) == 2 and (abs(counts.control - counts.treatment) <= 1).all()
    with opened(run) as page:
        assert "Blocks keep within the values of region" in page.inner_text("#balance")
    made = ne.design(friends, salt="s", strata="region", columns_from=regions)
    assert (made.assignment.toPandas().sort_values("id").arm.to_numpy() == drawn.arm).all()


@ON_EMBEDDED
def test_a_saturation_design_from_its_draw_to_its_report(netexp, write, people, friends, opened):
    schools = write(people[["id", "school"]].to_csv(index=False))
    run = netexp("assign", schools, "--salt=s", "--saturation=0,0.3,0.7,1", out="arms")
    later = netexp("assign", schools, "--previous", run.out, out="later")
    assert later.summary["previous"]["kept"] == 1200
    table = run.table("assignment").sort_values("id", ignore_index=True)
    table["arm"] = (table.arm == "treatment") * 1
    share = nx.to_scipy_sparse_array(friends) @ table.arm / [friends.degree[n] for n in table.id]
    table["y"] = table.arm + 2 * share + np.random.default_rng(0).normal(0, 0.5, 1200)
    outcomes = write(table[["id", "y"]].to_csv(index=False), "y.csv")
    result = netexp("analyze", outcomes, "--assignment", later.out, "--metric=y")
    rows = result.table("estimates").set_index("estimator")
    assert rows.estimate.direct == pytest.approx(within(table, "cluster"))
    peer = smf.ols("y ~ saturation", table[table.arm == 0]).fit()
    assert rows.estimate.spillover == pytest.approx(peer.params["saturation"])
    assert result.table("segments").value.tolist() == ["0.3", "0.7"]
    assert result.summary["trusted"] and not result.summary["checks"]["interference"]["passed"]
    with opened(result) as page:
        assert page.inner_text("h1").startswith("Within clusters")
        assert page.inner_text(".launch b").startswith("On a straight line, it would raise y")
    with opened(run) as page:
        assert "Each cluster drew a treated share" in page.inner_text("#balance")
    linked = ne.analyze(outcomes, run.out, metric="y", edges=friends)
    launch = rows_of(linked).loc["corrected"]
    assert linked.trusted and 0 < launch.ci_low < 3 < launch.ci_high


@pytest.mark.parametrize(
    "design",
    [
        {"strata": "band"},
        {"probability": "chance"},
        {"strata": "band", "probability": "chance"},
        {"saturation": "0.1,0.5,0.9"},
    ],
)
def test_simulate_draws_each_design(spark, people, friends, design):
    table = people[["id", "chance"]].assign(cluster=people.id // 10, band=people.school % 4)
    errors = ne.simulate(friends, table, beta="0,1,0", replicates=40, icc=0.1, **design).toPandas()
    errors = errors.set_index("estimator").drop(["hajek", "horvitz_thompson"])
    assert ("extrapolated" in errors.index) == ("saturation" in design)
    assert (abs(errors.bias) < 4 * errors.bias_se).all() and (errors.coverage >= 0.85).all()
