"""A switchback's schedule: its rule, its balance, and extending it."""

import re
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netexp_spark as ne
from netexp_spark.experiment.plan.schedule import SwitchSchedule
from netexp_spark.experiment.plan.timetable import Timetable, parse_length
from tests.experiment import serving
from tests.support import ROOT

SIZES = {0: 5, 1: 3, 2: 3, 3: 3, 4: 1}
TIMES = "--start", "2027-01-04", "--end", "2027-01-21"


def members(sizes=SIZES):
    clusters = np.repeat(list(sizes), list(sizes.values()))
    return pd.DataFrame({"id": range(len(clusters)), "cluster": clusters})


def by_period(schedule):
    return schedule.pivot(index="period", columns="cluster", values="arm") == "treatment"


def test_a_serving_system_gets_the_same_schedule_and_the_pages_vectors(spark):
    times = {"switch_every": "12h", "start": "2027-01-04", "end": "2027-01-21T12:00"}
    found = by_period(ne.assign(members(), salt="launch", **times).toPandas())
    assert found.to_dict("index") == serving.switchback(SIZES, "launch", [14, 2, 1], [35])
    vectors = re.findall(
        r"^\| (\d) \| `([CT ]+)` \|$", (ROOT / "docs/serving.md").read_text(), re.M
    )
    assert {int(cluster): arms.replace(" ", "") for cluster, arms in vectors} == {
        cluster: "".join("CT"[arm] for arm in found[cluster].astype(int)) for cluster in SIZES
    }


@given(
    st.integers(1, 7), st.sampled_from([1, 5, 6, 24, 48]), st.integers(1, 400), st.text(min_size=1)
)
def test_arms_are_balanced_within_periods_clusters_and_times_of_the_week(
    count, hours, periods, salt
):
    timetable = Timetable("2027-01-04", 3600 * hours, (periods,))
    blocks = [at // 2 for at in range(count)]
    schedule = SwitchSchedule.draw(
        timetable, range(count), blocks, salt.encode(errors="replace").decode()
    )
    signs = 2 * schedule.treated - 1
    assert (abs(signs.sum(axis=0)) == count % 2).all()
    assert (abs(signs.sum(axis=1)) == periods % 2).all()
    for length in (168, 24):
        whole = periods - periods % (2 * np.lcm(hours, length) // hours)
        time_of = np.arange(whole) * hours % length
        assert not any(np.bincount(time_of, row[:whole]).any() for row in signs)


def test_draws_are_even_and_independent_over_salts():
    timetable = Timetable("2027-01-04", 86_400, (6,))
    drawn = [SwitchSchedule.draw(timetable, "abc", [0, 0, 1], str(salt)) for salt in range(2000)]
    signs, draws = (
        np.array([2 * each.treated.ravel() - 1 for each in drawn]),
        drawn[0].draws.ravel(),
    )
    assert abs(signs.mean(axis=0)).max() < 0.07
    assert abs(signs.T @ signs / len(signs)) == pytest.approx(
        1.0 * (draws[:, None] == draws), abs=0.07
    )


@pytest.mark.parametrize("table_format", ["parquet", "csv"])
def test_extending_keeps_the_past_and_takes_newcomers(netexp, write, table_format):
    table = members().assign(cluster=lambda rows: rows.cluster.map("00{}".format))
    clusters, options = write(table.to_csv(index=False)), ("--format", table_format)
    first = netexp("assign", clusters, "--salt=s", "--switch-every=6h", *TIMES, *options, out="a")
    more = write(table.to_csv(index=False) + "99,003\n", "more.csv")
    later = netexp("assign", more, "--previous", first.out, "--end=2027-02-04", *options, out="b")
    again = netexp("assign", later.out, "--previous", later.out, *options, out="c")
    old, new, same = (by_period(run.table("schedule")) for run in (first, later, again))
    assert (len(old), len(new), later.summary["previous"]["newcomers"]) == (68, 124, 1)
    assert new[:68].equals(old)
    assert same.equals(new)
    assert list(later.table("assignment")) == ["id", "cluster"]
    assert (new.mean() == 0.5).all()


def test_a_schedule_in_use_cannot_change_by_accident(netexp, write, opened):
    clusters, new = (
        write(members().to_csv(index=False)),
        ("--salt=s", "--switch-every=6h", *TIMES[:2]),
    )
    run = netexp("assign", clusters, *new, *TIMES[2:])
    with opened(run) as page:
        assert "5 clusters will switch arms every 6h, for 68 periods" in page.inner_text("h1")
    previous = "assign", run.out, "--previous", run.out
    strangers = write("id,cluster\n0,0\n77,9\n", "strangers.csv")
    for arguments, cause in (
        (("assign", run.out, *new, "--end=2027-02-01"), "give that run as --previous"),
        ((*previous, "--end=2027-01-20"), "a schedule can only grow"),
        ((*previous, "--end=2027-01-22T01:00"), "Give 2027-01-22T00:00 or 2027-01-22T06:00"),
        ((*previous, "--switch-every=1d"), "only --end can change"),
        ((*previous, "--arms=control=0.2,treatment=0.8"), "only --end can change"),
        (("assign", strangers, "--previous", run.out), "1 new cluster,"),
    ):
        assert cause in netexp(*arguments, out="other").error
    assert "--reassign" in netexp("assign", clusters, *new, "--end=2027-02-01", "--overwrite").error
    assert netexp("assign", clusters, *new, *TIMES[2:], "--overwrite").status == 0
    table = run.table("schedule")
    table.loc[3, "arm"] = {"control": "treatment", "treatment": "control"}[table.arm[3]]
    for part in (run.out / "schedule.parquet").iterdir():
        part.unlink()
    table.to_parquet(run.out / "schedule.parquet" / "part-0.parquet")
    assert "have been changed" in netexp(*previous, out="other").error


def test_periods_keep_their_length_when_the_clocks_change(spark):
    times = {"start": "2027-03-27T00:00+01:00", "end": "2027-03-29T01:00+02:00"}
    found = ne.assign(
        members({0: 2}), salt="s", switch_every=timedelta(hours=6), **times
    ).toPandas()
    starts = pd.to_datetime(found.sort_values("period").start, utc=True).dt.tz_convert(
        "Europe/Madrid"
    )
    assert starts.dt.hour.tolist() == [0, 6, 12, 18, 0, 7, 13, 19]
    assert found.end.max() == "2027-03-29T00:00:00+01:00"


@pytest.mark.parametrize("length", ["6", "0h", "10s", "-1h", "1.5m", "six hours"])
def test_a_length_needs_a_unit(length):
    assert [parse_length(each, "") for each in ("90m", "1.5 hours", "2d")] == [5400, 5400, 172_800]
    with pytest.raises(ne.InputError, match="such as 30m, 6h or 2d"):
        parse_length(length, "--switch-every")


def test_too_many_units_are_refused(spark):
    with pytest.raises(ne.InputError, match="5 clusters and 44,640 periods"):
        ne.assign(members(), salt="s", switch_every="1m", start="2027-01-01", end="2027-02-01")
