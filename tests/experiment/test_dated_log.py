"""One dated log and a file of metrics, beside the tables that pandas makes of it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netexp_spark as ne
from tests.support import ON_EMBEDDED

pytestmark = [ON_EMBEDDED, pytest.mark.filterwarnings("ignore::UserWarning")]

ARMS = pd.DataFrame({"id": range(600), "cluster": np.arange(600) // 6})
ARMS["arm"] = np.where(ARMS.cluster % 2, "treatment", "control")
START = pd.Timestamp("2027-01-13")
NUMBERS = ["estimate", "std_error", "df", "control_mean", "lift_low"]
FILE = """
[metrics.views]
aggregate = "sum"
cap = 0.98
role = "goal"

[metrics.rate]
column = "clicks"
denominator = "views"

[metrics.wait]
aggregate = "mean"
role = "guardrail"
better = "lower"
margin = 5
"""


def log_of(lifts=(0.3, 0.3, 0.3), seed=0):
    """Two weeks before the start, and one for each lift."""
    random = np.random.default_rng(seed)
    habit, lifts = random.lognormal(0, 0.8, 600), np.array([0, 0, *lifts])
    user = random.choice(600, 3000 * len(lifts), p=habit / habit.sum())
    hour = random.integers(0, 24 * 7 * len(lifts), len(user))
    views = 1 + random.poisson(2, len(user)) * 1.0
    return pd.DataFrame(
        {
            "user": user,
            "at": START + pd.to_timedelta(hour - 24 * 14 + 0.5, "h"),
            "views": views * (1 + lifts[hour // 168] * (ARMS.arm[user] == "treatment").to_numpy()),
            "clicks": random.binomial(views.astype(int), 0.3),
            "wait": user % 11 + random.exponential(3, len(user)),
        }
    )


def by_user(rows, **aggregates):
    table = rows.groupby("user").agg(**aggregates).reindex(range(600))
    return table.fillna({name: 0 for name, (_, how) in aggregates.items() if how == "sum"})


def numbers(result, metric=None):
    rows = result.estimates.toPandas()
    return (rows if metric is None else rows[rows.metric == metric])[NUMBERS].to_numpy()


def analyse(log, **options):
    options = {"metric": "views", "aggregate": "sum"} | options
    return ne.analyze(log, ARMS, **{"time": "at", "start": "2027-01-13"} | options)


def test_each_metric_is_as_if_its_table_had_been_made_by_hand(spark, write):
    log = log_of()
    found = analyse(log, metric=None, aggregate=None, metrics=write("\ufeff" + FILE, "m.toml"))
    sums = {name: (name, "sum") for name in ("views", "clicks")}
    before, during = (
        by_user(log[side], **sums, wait=("wait", "mean"))
        for side in (log["at"] < START, log["at"] >= START)
    )
    tidy = during.join(before, rsuffix="0").assign(had=before.wait.notna()).reset_index()
    assert not tidy.had.all()
    for name, options in {
        "views": {"metric": "views", "covariate": "views0", "cap": 0.98},
        "rate": {"metric": "clicks", "denominator": "views", "covariate": ["clicks0", "views0"]},
        "wait": {"metric": "wait", "covariate": ["wait0", "had"]},
    }.items():
        expected = numbers(ne.analyze(tidy, ARMS, **options))
        assert numbers(found, name) == pytest.approx(expected, rel=1e-7), name
    assert (found.decision, found.recommended) == ("launch", "adjusted")
    assert [
        tuple(row) for row in found.scorecard.select("metric", "role", "verdict").collect()
    ] == [
        ("views", "goal", "gain"),
        ("rate", "other", "harm"),
        ("wait", "guardrail", "safe"),
    ]
    weeks = found.weeks.where("metric = 'views'").toPandas()
    assert weeks.first_day.tolist() == ["2027-01-13", "2027-01-20", "2027-01-27"]
    assert weeks.estimate.sum() == pytest.approx(numbers(found, "views")[1, 0])


def test_objects_a_mapping_and_flags_say_the_same(spark, tmp_path):
    log = log_of()
    expected = numbers(analyse(log, cap=0.9))
    log.to_parquet(tmp_path / "log.parquet")
    keys = {"column": "views", "aggregate": "sum", "cap": 0.9}
    for rows, metrics in (
        (log, [ne.Metric("seen", **keys)]),
        (log, {"metrics": {"seen": keys}}),
        (tmp_path / "log.parquet", {"seen": keys}),
    ):
        found = analyse(rows, metric=None, aggregate=None, metrics=metrics)
        assert numbers(found).tolist() == expected.tolist() and found.decision is None


def test_no_row_that_an_arm_may_have_touched_is_a_covariate(spark):
    """Such are those of an earlier stage, and those whose date alone spans the start."""
    first = ne.assign(ARMS[["id", "cluster"]], salt="s", start="2027-01-06T12:00")
    arms = ne.assign(ARMS, previous=first, arms="control=0.4,treatment=0.6", start="2027-01-13")
    log = log_of().assign(at=lambda rows: rows["at"].dt.date)
    days = pd.to_datetime(log["at"])
    found = ne.analyze(log, arms, metric="views", aggregate="sum", time="at", end="2027-01-22")
    sides = days < "2027-01-06", (days >= START) & (days < "2027-01-22")
    before, during = (by_user(log[side], views=("views", "sum")) for side in sides)
    tidy = during.join(before, rsuffix="0")
    expected = ne.analyze(tidy, arms, metric="views", covariate="views0")
    assert numbers(found) == pytest.approx(numbers(expected))
    assert [row.days for row in found.weeks.collect()] == [7, 2]
    assert found.outcomes["later_rows"] == (days >= "2027-01-22").sum()


@pytest.mark.parametrize(
    ("lifts", "trend"),
    [((0.1, 0.4, 0.8), "growing"), ((-0.7, -0.3, 0), "wearing off"), ((0.5, 0.5, 0.5), None)],
)
def test_a_trend_is_told_from_a_busy_week(spark, lifts, trend):
    log = log_of(lifts)
    log["views"] *= np.where(log["at"] >= START + pd.Timedelta("14D"), 3, 1)
    [course] = analyse(log).courses
    assert course.trend == trend
    assert [found.effect.lift.estimate for _, found in course.weeks] == pytest.approx(
        lifts, abs=0.2
    )


def test_a_start_that_was_recorded_too_late_is_distrusted(spark):
    found = analyse(log_of((1, 1, 1)), start="2027-01-27")
    assert "begun earlier than was recorded" in found.checks["balance"].invalid


@pytest.mark.parametrize("scale", [1e-30, 1e25])
def test_sums_of_any_size_keep_their_digits(spark, scale):
    log = log_of()
    usual, found = (
        analyse(rows, metric="wait") for rows in (log, log.assign(wait=log.wait * scale))
    )
    assert numbers(found)[:, :2] / scale == pytest.approx(numbers(usual)[:, :2], rel=1e-9)


def test_the_level_sets_every_interval(spark):
    row = analyse(log_of(), level=0.9).estimates.first()
    assert row.ci_high - row.estimate == pytest.approx(row.std_error * stats.t.ppf(0.95, row.df))


def test_what_is_unclear_is_refused(spark, write, tmp_path):
    log = log_of()
    by_file = {"metric": None, "aggregate": None}
    short = log[log["at"].dt.day <= 12].assign(at=lambda rows: rows["at"].dt.strftime("%d/%m/%Y"))
    log.assign(views=log.views.mask(log.index == 5, np.inf)).to_parquet(tmp_path / "inf.parquet")
    for rows, options, message in (
        (short, {"start": "2025-01-01"}, "the day or the month could come first"),
        (log, {"start": None}, "Give --start"),
        (log, {"end": "2027-01-13"}, "--end must be after"),
        (tmp_path / "inf.parquet", {}, "'views' has infinite values"),
        (log, {"metrics": {"views": {}}}, "--metric has no use"),
        (log, by_file | {"metrics": {"views": {}}}, "each metric an aggregate"),
        (log, by_file | {"metrics": {"views": {}, "wait": {"quantile": 0.5}}}, "'views' differs"),
        (log, by_file | {"metrics": {"views": {"agregate": "sum"}}}, "Did you mean 'aggregate'"),
        (log, by_file | {"metrics": {"views": {"role": "guardrail"}}}, "needs a margin"),
        (log, by_file | {"metrics": {"views": {"margin": "5%"}}}, "only a guardrail"),
        (log, by_file | {"metrics": {"views": {"quantile": 95}}}, "from 0.0001 to 0.9999"),
        (log, by_file | {"metrics": write("[metric.views]\n", "a.toml")}, "Did you mean 'metrics'"),
        (log, by_file | {"metrics": write("[metrics.v]\nmargin = 5%", "b.toml")}, "line 2"),
    ):
        with pytest.raises(ne.InputError, match=message):
            analyse(rows, **options)
