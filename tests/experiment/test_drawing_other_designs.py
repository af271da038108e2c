"""Drawing strata and saturations, in `assign`, `design` and `simulate`."""

from hashlib import sha256

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import netexp_spark as ne
from tests.experiment.schools import rows_of, within
from tests.experiment.serving import draw
from tests.support import HOSTILE, ON_EMBEDDED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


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


def test_simulate_gives_a_tied_cluster_the_stratum_that_assign_does(spark, people, friends):
    table = people[["id"]].assign(cluster=people.id // 10, band=(people.id + 5) // 10 % 7)
    drawn = ne.assign(table, salt="s", strata="band").toPandas()
    assert (
        drawn.stratum.astype(int) != drawn.id.map(table.groupby("cluster").band.transform("min"))
    ).any()
    tied, settled = (
        ne.simulate(friends, each, strata=name, replicates=5).toPandas().set_index("estimator")
        for each, name in ((table, "band"), (drawn[["id", "cluster", "stratum"]], "stratum"))
    )
    pd.testing.assert_frame_equal(tied, settled)
