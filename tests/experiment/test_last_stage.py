"""Dated rows from before an experiment's last stage are left out, and users' own dates are not."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import netexp_spark as ne
from tests.support import ON_EMBEDDED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CLUSTERS = pd.DataFrame({"id": range(200), "cluster": np.arange(200) // 4})
TENTH, HALVES = "control=0.9,treatment=0.1", "control=0.5,treatment=0.5"


@pytest.fixture(scope="module")
def ramped(spark):
    first = ne.assign(CLUSTERS, salt="s", arms=TENTH, start="2027-01-08")
    return ne.assign(CLUSTERS, previous=first, arms=HALVES, start=date(2027, 1, 13))


def log_of(arms, first_day="2027-01-08"):
    """Eight days. From the sixth, the treatment adds 20."""
    days = pd.DataFrame({"when": pd.date_range(first_day, periods=8), "is_late": np.arange(8) >= 5})
    rows = arms.rename(columns={"id": "user_id"}).merge(days, how="cross")
    rows["spend"] = (
        rows.user_id % 7 + rows.when.dt.day + 20 * (rows.is_late & (rows.arm == "treatment"))
    )
    late = rows[rows.is_late].groupby("arm").spend.mean()
    return rows[["user_id", "when", "spend"]], late.treatment - late.control


def effect(outcomes, assignment, **options):
    found = ne.analyze(outcomes, assignment, metric="spend", **{"aggregate": "mean"} | options)
    return found.estimates.first().estimate


def test_the_command_leaves_earlier_rows_out_and_says_so(netexp, write):
    people = write(CLUSTERS.to_csv(index=False))
    first = netexp("assign", people, "--salt=s", "--arms", TENTH, "--start=2027-01-08", out="first")
    ramp = "assign", people, "--previous", first.out, "--arms", HALVES, "--start=2027-1-13"
    last = netexp(*ramp, out="last")
    rows, truth = log_of(last.table("assignment"))
    rows = rows.rename(columns={"when": "paid_at"}).assign(
        joined=lambda r: "2020-03-0" + (1 + r.user_id % 9).astype(str)
    )
    log = write(rows.to_csv(index=False), "log.csv")
    run = netexp("analyze", log, "--assignment", last.out, "--metric=spend", "--aggregate=mean")
    assert run.table("estimates").estimate[0] == pytest.approx(truth)
    assert run.summary["outcomes"]["earlier_rows"] == {"column": "paid_at", "rows": 1000}
    report = (run.out / "report.html").read_text()
    assert "1,000 rows with a paid_at before 2027-01-13" in report
    assert (
        "treatment 10% from 2027-01-08; then control 50%, treatment 50% from 2027-01-13" in report
    )


@ON_EMBEDDED
def test_python_finds_the_dates_in_frames_folders_and_what_was_read(spark, ramped, write, tmp_path):
    rows, truth = log_of(ramped.toPandas())
    for day, part in rows.groupby("when"):
        write(part.drop(columns="when").to_csv(index=False), f"log/dt={day:%Y-%m-%d}/part.csv")
    alone = ne.read_outcomes(spark, write(rows.to_csv(index=False)), ["spend"])
    assert alone.columns == ["id", "spend"]
    in_tokyo = rows.assign(when=rows.when.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    in_parts = rows.assign(year=rows.when.dt.year, month=rows.when.dt.month, day=rows.when.dt.day)
    unix = rows.assign(created=(rows.when - pd.Timestamp(0)) // pd.Timedelta("1s"))
    for outcomes in (
        in_parts.drop(columns="when"),
        unix.drop(columns="when"),
        rows,
        in_tokyo,
        tmp_path / "log",
        alone,
    ):
        assert effect(outcomes, ramped) == pytest.approx(truth)
    assert effect(rows, ramped, time="none") == pytest.approx(truth - 20 * 5 / 8)


@ON_EMBEDDED
def test_an_earlier_row_still_gives_its_nodes_covariate(ramped):
    rows, _ = log_of(ramped.toPandas())
    rows = rows.assign(age=rows.user_id % 11)[(rows.user_id % 3 > 0) | (rows.when < "2027-01-13")]
    tidy = rows.assign(spend=rows.spend * (rows.when >= "2027-01-13"))
    tidy = tidy.groupby("user_id").agg(spend=("spend", "sum"), age=("age", "max"))
    found, expected = (
        ne.analyze(table, ramped, metric="spend", covariate="age", **options).estimates.toPandas()
        for table, options in ((rows, {"aggregate": "sum"}), (tidy, {}))
    )
    pd.testing.assert_frame_equal(found, expected)


@ON_EMBEDDED
def test_what_is_unsure_is_asked(ramped, tmp_path):
    rows, truth = log_of(ramped.toPandas())
    two = rows.rename(columns={"when": "ordered"}).assign(shipped=rows.when + timedelta(2))
    users = rows[rows.when >= "2027-01-13"].groupby("user_id")[["spend"]].mean()
    seen = users.assign(
        last_seen=pd.Timestamp("2027-01-10") + pd.to_timedelta(users.index % 6, "D")
    )
    for outcomes, assignment, options, message in (
        (rows.assign(when=rows.when.dt.strftime("%G-W%V-%u")), ramped, {}, "is not a date"),
        (rows.assign(when=rows.when.astype(str).mask(rows.index == 3, "-")), ramped, {}, "has '-'"),
        (two, ramped, {}, "could be in 'ordered' or 'shipped'"),
        (seen, ramped, {"aggregate": None}, "give --time none"),
        (rows[rows.when < "2027-01-13"], ramped, {}, "all the rows are from before"),
        (
            rows.assign(when=rows.when.mask(rows.index == 7)),
            ramped,
            {},
            "1 row has an outcome but no",
        ),
        (rows, ramped.toPandas(), {"time": "when"}, "use --outcomes-where"),
    ):
        with pytest.raises(ne.InputError, match=message):
            effect(outcomes, assignment, **options)
    assert effect(two, ramped, time="ordered") == pytest.approx(truth)
    undated = ne.analyze(users.assign(born=pd.Timestamp("1990-05-06")), ramped, metric="spend")
    assert undated.estimates.first().estimate == pytest.approx(truth)
    assert "This experiment was ramped" in undated.write_report(tmp_path).read_text()


@ON_EMBEDDED
def test_arms_that_were_drawn_today_may_have_been_drawn_again(spark):
    arms = ne.assign(CLUSTERS, salt="s")
    today = date.fromisoformat(ne.analyze(CLUSTERS, arms, metric="cluster").stages[0].start)
    rows, truth = log_of(arms.toPandas(), today - timedelta(5))
    assert effect(rows, arms) == pytest.approx(truth)
    with pytest.warns(UserWarning, match="all the rows count"):
        old = effect(rows.assign(when=rows.when - timedelta(30)), arms)
    assert old == pytest.approx(truth - 20 * 5 / 8)
    with pytest.raises(ne.InputError, match="but those of that day"):
        effect(rows[rows.when <= pd.Timestamp(today)], arms)
