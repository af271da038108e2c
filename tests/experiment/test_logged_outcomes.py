"""--aggregate, --missing, --cap, --triggered, --segment and --look, beside pandas and SciPy."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import netexp_spark as ne
from netexp_spark.engine.quantiles import find_quantiles
from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.analysis.outcomes import LoggedOutcomes, prepare_outcomes
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from tests.support import HOSTILE, ON_EMBEDDED, frame_of, graph_of, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RANDOM = np.random.default_rng(0)
TOWNS = nx.planted_partition_graph(60, 10, 0.6, 0.004, seed=1)
PEOPLE = pd.DataFrame({"id": range(600), "cluster": np.arange(600) // 10}).assign(
    arm=lambda p: np.where(p.cluster % 2, "treatment", "control"),
    region=RANDOM.choice(["north", "south", "NA"], 600),
    seen=RANDOM.random(600) < 0.5,
    before=RANDOM.normal(size=600),
    y=lambda p: RANDOM.normal(size=600) + (p.arm == "treatment") * (1 + 2 * (p.region == "north")),
)
ARMS = PEOPLE[["id", "cluster", "arm"]]
EVENTS = pd.DataFrame(
    {"id": RANDOM.integers(0, 600, 1200), "y": RANDOM.lognormal(0, 3, 1200) - 2, "visits": 1}
)
EVENTS.loc[::17, "y"] = np.nan
NUMBERS = ["estimate", "std_error", "df", "ci_low", "ci_high"]


def estimates(outcomes, **options):
    found = ne.analyze(outcomes, ARMS, metric="y", **options).estimates.toPandas()
    return found.set_index("estimator")


def assert_same(ours, theirs, names=None):
    names = names or list(theirs.index)
    np.testing.assert_allclose(ours.loc[names, NUMBERS], theirs.loc[names, NUMBERS], rtol=1e-7)


@pytest.mark.parametrize("how", ["sum", "mean", "max", "count"])
def test_aggregates_are_those_of_pandas_in_any_order(spark, how):
    settings = AnalysisSettings(metric="y", aggregate=how)
    first, second = (
        rows_of(
            prepare_outcomes(
                LoggedOutcomes(frame_of(spark, **events).repartition(parts)), settings
            ).table.dropna()
        )
        for events, parts in ((EVENTS, 1), (EVENTS[::-1], 5))
    )
    by_user = EVENTS.groupby("id").y
    expected = (by_user.sum(min_count=1) if how == "sum" else by_user.agg(how)).dropna()
    assert first == second and dict(first) == pytest.approx(expected.to_dict(), rel=1e-14)


def test_events_with_zeros_and_a_cap_are_the_tidy_table(spark):
    tidy = EVENTS.groupby("id").sum().reindex(PEOPLE.id, fill_value=0)
    cap, graph = tidy.y.quantile(0.97), graph_of(spark, TOWNS)
    found = ne.analyze(EVENTS, ARMS, metric="y", aggregate="sum", cap=0.97, edges=graph)
    capped = tidy.assign(y=tidy.y.clip(upper=cap))
    assert_same(found.estimates.toPandas().set_index("estimator"), estimates(capped, edges=graph))
    cut = {
        "quantile": 0.97,
        "cap": cap,
        "nodes": 18,
        "share_of_total": (tidy.y - capped.y).sum() / tidy.y.abs().sum(),
    }
    assert found.outcomes["caps"]["y"] == pytest.approx(cut)
    assert (found.outcomes["events"], found.outcomes["zeros"]) == (1200, (tidy.visits == 0).sum())
    assert found.recommended == "corrected"


@ON_EMBEDDED
def test_a_capped_ratio_keeps_each_nodes_own_unless_that_is_extreme(spark):
    orders = pd.Series(np.random.default_rng(1).lognormal(1, 1.5, 600).round())
    table = PEOPLE[["id"]].assign(orders=orders, y=orders * (20 + (PEOPLE.arm == "treatment")))
    options = {"denominator": "orders", "cap": 0.95}
    assert estimates(table, **options).estimate.difference == pytest.approx(1)
    table.loc[(orders == 1).idxmax(), "y"] = 1e9
    ceiling = table.y.quantile(0.95) / orders.clip(upper=orders.quantile(0.95)).sum() * 2.2
    assert 0 < abs(estimates(table, **options).estimate.difference - 1) < ceiling


@ON_EMBEDDED
@pytest.mark.parametrize("outlier", [1e7, -1e7])
def test_a_cap_keeps_one_nodes_covariate_from_steering_the_adjustment(spark, outlier):
    table = PEOPLE.assign(y=PEOPLE.y + 3 * PEOPLE.before, staff=PEOPLE.id % 150 == 0)
    options = {"covariate": ["before", "staff"], "cap": 0.99}
    plain = estimates(table, **options).loc["adjusted"]
    table.loc[3, ["before", "y"]] = outlier, max(outlier, 0)
    found = estimates(table, **options).loc["adjusted"]
    assert found.estimate == pytest.approx(plain.estimate, abs=plain.std_error)
    assert found.std_error < 1.5 * plain.std_error


@ON_EMBEDDED
@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=30), st.floats(0, 1))
def test_quantiles_are_numpys(spark, values, quantile):
    parts = [[np.array(values[at::3])] for at in range(3)]
    [found] = find_quantiles(engine_of(spark).scatter(parts, 3), quantile)
    scale = max(map(abs, values))
    assert found == pytest.approx(np.quantile(values, quantile), abs=1e-14 * scale)


def test_a_trigger_and_each_segment_are_the_analysis_of_those_nodes(spark):
    options = {"edges": graph_of(spark, TOWNS), "covariate": "before", "missing": "drop"}
    found = ne.analyze(PEOPLE, ARMS, metric="y", triggered="seen", segment="region", **options)
    both = ["adjusted", "corrected"]
    assert_same(
        found.estimates.toPandas().set_index("estimator"),
        estimates(PEOPLE[PEOPLE.seen], **options),
        both,
    )
    rows = found.segments.toPandas().set_index(["value", "estimator"])
    north = PEOPLE[PEOPLE.seen & (PEOPLE.region == "north")]
    assert_same(rows.loc["north"], estimates(north, **options), both)
    assert_same(rows.loc["all"], estimates(PEOPLE, **options), both)
    assert rows.nodes["north", "corrected"] == len(north)
    adjusted = rows.xs("adjusted", level="estimator").drop("all")
    assert adjusted.p_adjusted.min() == pytest.approx(3 * adjusted.p_value.min())
    assert adjusted.p_differs["north"] < 1e-4
    assert found.checks["triggered"].passed and found.checks["missing_outcomes"].passed


@ON_EMBEDDED
def test_a_trigger_that_the_treatment_moves_fails_its_check(spark):
    moved = PEOPLE.assign(seen=PEOPLE.seen | ((PEOPLE.arm == "treatment") & (PEOPLE.id % 2 == 0)))
    check = ne.analyze(moved, ARMS, metric="y", triggered="seen").checks["triggered"]
    assert check.passed is False
    assert check.figures["rates"]["treatment"] == pytest.approx(
        moved.seen[moved.arm == "treatment"].mean()
    )


@ON_EMBEDDED
def test_each_look_gets_its_share_of_the_five_percent(spark):
    graph = graph_of(spark, TOWNS)
    once = estimates(PEOPLE, edges=graph)
    first = ne.analyze(PEOPLE, ARMS, metric="y", edges=graph, look="next/7")
    looked = first.estimates.toPandas().set_index("estimator")
    # The first of seven has 1 / 21 of a quarter. An allowance for the shape does not grow with the
    # looks.
    quantiles = (looked.ci_high - once.estimate) / once.std_error
    ratios, allowing = (
        quantiles / stats.t.ppf(1 - 0.025 / 84, once.df),
        ["corrected", "direct", "spillover"],
    )
    np.testing.assert_allclose(ratios.drop(allowing), 1)
    assert ratios[allowing].between(0.8, 1).all()
    np.testing.assert_allclose(looked.p_adjusted, (84 * once.p_value).clip(upper=1))
    assert looked.range_low.corrected < once.range_low.corrected
    last = ne.analyze(PEOPLE, ARMS, metric="y", look="7/7", previous=first)
    assert [row["look"] for row in last.looks.estimates] == [1, 7]
    for look, previous, message in (
        ("next/7", last, "last of the 7"),
        ("2/9", first, "planned 7"),
        ("1/7", first, "must be later"),
    ):
        with pytest.raises(ne.InputError, match=message):
            ne.analyze(PEOPLE, ARMS, metric="y", look=look, previous=previous)


@ON_EMBEDDED
@pytest.mark.parametrize(
    ("outcomes", "options", "message"),
    [
        (EVENTS, {}, "appears more than once.*--aggregate"),
        (
            EVENTS.assign(x=range(1200)),
            {"aggregate": "sum", "covariate": "x"},
            "'x' differs between",
        ),
        (EVENTS, {"aggregate": "mean", "denominator": "visits"}, "a total over a total"),
        (PEOPLE[5:], {"missing": "zero", "covariate": "before"}, "5 assigned nodes have no row"),
        (PEOPLE[5:], {"missing": "zero", "segment": "region"}, "and so no 'region'"),
        (PEOPLE, {"triggered": "cluster"}, "needs a column of 0 and 1"),
        (PEOPLE.assign(seen=False), {"triggered": "seen"}, "among the triggered nodes"),
        (PEOPLE, {"segment": "before"}, "into a few groups first"),
        (PEOPLE, {"segment": "cluster"}, "more than 50 values"),
        (PEOPLE[61:], {}, r"61 of the 600 nodes .* Pass --missing zero"),
        (PEOPLE.assign(y=PEOPLE.y.mask(PEOPLE.id % 5 == 0)), {}, "120 of the 600 nodes"),
        (EVENTS.assign(y=np.nan), {"aggregate": "sum"}, "'y' has no values"),
        (EVENTS, {"aggregate": "mean"}, "or --missing drop"),
        (
            PEOPLE.assign(y=PEOPLE.y.mask(PEOPLE.id < 3), views=2),
            {"denominator": "views"},
            "3 nodes have only one of 'y' and 'views'",
        ),
        (PEOPLE, {"outcomes_where": "nope > 1"}, "--outcomes-where 'nope > 1'"),
        (PEOPLE, {"exposure": "1/2"}, "need --edges"),
        (
            PEOPLE.assign(y=PEOPLE.id.where(PEOPLE.id < 10, -(PEOPLE.id % 9 == 0))),
            {"cap": 0.99},
            "would flatten 6",
        ),
        (PEOPLE, {"segment": "y"}, "must date from before"),
        (PEOPLE.assign(y=(PEOPLE.id < 3) * 1.0), {"cap": 0.9}, "would flatten 3 of them"),
        (PEOPLE, {"look": "8/7"}, "--look must be K/N"),
    ],
)
def test_what_would_mislead_is_refused(spark, outcomes, options, message):
    with pytest.raises(ne.InputError, match=message):
        ne.analyze(outcomes, ARMS, metric="y", **options)


@ON_EMBEDDED
def test_the_report_shows_each_option(netexp, opened, write):
    regions = PEOPLE.region.replace({"south": HOSTILE}).mask(PEOPLE.id % 5 == 0)
    events = pd.concat([PEOPLE.assign(region=regions)[["id", "region", "seen", "y"]]] * 2)
    run = netexp(
        *(
            "analyze",
            write(events.to_csv(index=False)),
            "--assignment",
            write(ARMS.to_csv(index=False), "arms.csv"),
        ),
        *("--metric=y", "--aggregate=sum", "--missing=zero", "--cap=0.99", "--triggered=seen"),
        *("--segment=region", "--look=2/5"),
    )
    assert set(run.table("segments").value) == {"north", "NA", HOSTILE, "(none)", "all"}
    with opened(run) as page:
        prepared = page.inner_text("#prepared")
        for words in (
            "1,200 rows of events",
            "count as 0",
            "is capped at",
            "flagged by seen",
            "look 2 of 5",
        ):
            assert words in prepared
        assert (
            page.locator(".segments tr").count() == 1 + 5
            and page.locator(".looks svg").count() == 1
        )
        assert HOSTILE in page.inner_text(".segments table")


@pytest.mark.parametrize("how", ["sum", "count"])
def test_a_node_without_an_event_has_a_total_of_0(spark, how):
    events = EVENTS.assign(kind=np.where(EVENTS.index % 3, "sale", "view"))
    totals = events[events.kind == "sale"].groupby("id").y.agg(how).reindex(PEOPLE.id, fill_value=0)
    means = totals.groupby(PEOPLE.arm).mean()
    found = estimates(events, aggregate=how, outcomes_where="kind = 'sale'")
    assert found.estimate.difference == pytest.approx(means.treatment - means.control)


def test_one_log_is_also_the_assignment_and_its_text_is_counted(netexp, write):
    log = EVENTS.merge(PEOPLE[["id", "arm"]]).rename(columns={"id": "user_id"})
    log["order"] = np.where(log.y > 0, "A-" + log.index.astype(str), ["", "NULL"] * 600)
    log["session"] = log.user_id.astype(str) + "-" + (log.index % 2).astype(str)
    path = write(log.to_csv(index=False))
    run = netexp("analyze", path, "--assignment", path, "--metric=order", "--aggregate=count")
    orders = (log.y > 0).groupby([log.arm, log.user_id]).sum()
    welch = stats.ttest_ind(orders.treatment, orders.control, equal_var=False)
    [found] = run.table("estimates").itertuples()
    assert found.estimate / found.std_error == pytest.approx(welch.statistic)
    log.loc[log.user_id.duplicated().idxmax(), "arm"] = "other"
    path = write(log.to_csv(index=False))
    switched = netexp(
        "analyze", path, "--assignment", path, "--metric=y", "--aggregate=sum", out="b"
    )
    assert "Its rows differ in the arm" in switched.error


@pytest.mark.parametrize(
    "others", [["region"], *(pytest.param(names, marks=ON_EMBEDDED) for names in ([], ["before"]))]
)
def test_one_table_needs_no_ids(spark, others):
    table = PEOPLE[[*others, "arm", "y"]]
    found = ne.analyze(table, table, metric="y").estimates.first()
    welch = stats.ttest_ind(*(table.y[table.arm == arm] for arm in ("treatment", "control")))
    assert found.estimate / found.std_error == pytest.approx(welch.statistic)
    log = pd.concat([PEOPLE.rename(columns={"id": "who"})[["who", "arm", "y"]]] * 2)
    with pytest.raises(ne.InputError, match="appears more than once"):
        ne.analyze(log, log, metric="y")
