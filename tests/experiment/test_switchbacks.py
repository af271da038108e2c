"""Analysing, designing and rehearsing switchbacks."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import netexp_spark as ne
from netexp_spark.experiment.analysis.checks.switches import check_carry_over
from netexp_spark.experiment.estimation.lags import DIRECT, Groups, LagScores, Switchback, Term
from netexp_spark.experiment.estimation.rehearsal import PanelRehearsal, build_up
from netexp_spark.experiment.estimation.switching import estimate_gap, estimate_launch
from netexp_spark.experiment.plan.schedule import SwitchSchedule
from netexp_spark.experiment.plan.timetable import Timetable
from netexp_spark.experiment.spells import group_nodes
from tests.support import frame_of, graph_of

START, HOURS = pd.Timestamp("2027-01-04"), 336
TIMES = {"start": "2027-01-04", "end": "2027-01-18"}
SUMS = {"metric": "y", "aggregate": "sum", "time": "at"}


def without_engine(sizes, periods, hours=6, shares=None, homes=None):
    count = len(sizes) if homes is None else max(homes) + 1
    timetable = Timetable("2027-01-04", 3600 * hours, (periods,))
    schedule = SwitchSchedule.draw(timetable, range(count), [at // 2 for at in range(count)], "s")
    homes, nodes = np.arange(count) if homes is None else np.array(homes), np.array(sizes, float)
    shares = np.zeros((count, count)) if shares is None else shares * nodes[:, None]
    groups = Groups(homes, nodes, shares, shares.sum() / nodes.sum())
    return Switchback(schedule, groups, range(periods))


def noisy(switchback, seed=0):
    """With a daily rush, a drift that all share, and one for each group."""
    random, nodes = np.random.default_rng(seed), switchback.groups.nodes[:, None]
    drifts = 0.01 * random.normal(size=(len(nodes) + 1, len(switchback.periods))).cumsum(axis=1)
    rush = 1 + np.arange(len(switchback.periods)) % 4
    counts = random.poisson(5 * nodes * rush * np.exp(2 * drifts[0] + drifts[1:]))
    return PanelRehearsal(switchback, 1.0 * counts[..., None])


def log_of(schedule, clusters, effect, half_life=0.0, hours=6):
    """A row for each node and hour, without any noise but a daily rush."""
    treated = (
        schedule.toPandas().pivot(index="cluster", columns="period", values="arm") != "control"
    )
    shown = build_up(np.repeat(treated.to_numpy(), hours, axis=1), half_life)[clusters.cluster]
    values = 1 + np.arange(shown.shape[1]) % 24 + effect * shown
    nodes, hour = (each.ravel() for each in np.indices(values.shape))
    at = START + pd.to_timedelta(hour, "h")
    return pd.DataFrame({"at": at, "id": clusters.id.to_numpy()[nodes], "y": values.ravel()})


@pytest.fixture(scope="module")
def one_city(spark):
    clusters = pd.DataFrame({"id": [10, 11, 12], "cluster": 0})
    return clusters, ne.assign(clusters, salt="s", switch_every="6h", **TIMES)


def test_the_gaps_variance_is_that_over_every_schedule():
    switchback = without_engine([3, 2, 4], 8)
    totals, schedule = noisy(switchback).panel, switchback.schedule
    estimates, variances = [], []
    for turned in itertools.product([False, True], repeat=8):
        drawn = replace(schedule, treated=schedule.treated ^ np.array(turned)[schedule.draws])
        terms = [Term(DIRECT, 0)]
        fit = LagScores(replace(switchback, schedule=drawn), totals, terms).fit(terms)
        estimates.append(fit.values.item())
        variances.append((fit.deviations**2).sum())
    assert np.mean(estimates) == pytest.approx(0, abs=1e-12)
    assert np.var(estimates) < np.mean(variances) < 1.5 * np.var(estimates)


def test_the_build_up_is_that_of_small_steps():
    treated, state, steps = np.array([[1, 1, 0, 1, 0, 0]], bool), 0.0, []
    for arm in np.repeat(treated[0], 2000):
        steps.append(state := arm + (state - arm) * 0.5 ** (1 / 1400))
    assert build_up(treated, 0.7)[0] == pytest.approx(np.reshape(steps, (6, -1)).mean(1), abs=1e-3)


@pytest.mark.parametrize(
    ("direct", "spillover", "half_life"),
    [(0, 0, 0), (0.1, 0.2, 0.3), (0.3, -0.3, 0), (0.2, 0.2, 1)],
)
def test_the_range_covers_with_spillover_and_carry_over(direct, spillover, half_life):
    homes, shares = np.repeat(range(4), 3), np.zeros((12, 4))
    for group, step in itertools.product(range(0, 12, 3), (1, 2)):
        shares[group + step, (group // 3 + step) % 4] = 0.5
    rehearsal = noisy(without_engine([30, 10, 10] * 3 + [60, 30, 20], 112, 6, shares, homes))
    gaps, launches, truth = [], [], direct + spillover
    for trial in rehearsal.run((direct, spillover), half_life, 150, 0, 0.0):
        fit = estimate_launch(trial)
        launches.append([fit.estimates.item(), *fit.ranges(fit.effects()).ravel()])
        gaps.append(estimate_gap(trial).estimates.item())
    estimates, lows, highs = np.array(launches).T / rehearsal.control
    assert np.mean((lows <= truth) & (truth <= highs)) >= 0.92
    assert np.mean(highs - lows) < 0.1 + 0.6 * truth
    assert estimates.mean() == pytest.approx(truth * (0.82 if half_life == 1 else 1), abs=0.01)
    assert not spillover or abs(np.mean(gaps) / rehearsal.control - truth) > 0.05


def test_carry_over_that_outlasts_the_periods_fails_a_check_that_names_longer_ones():
    rehearsal = noisy(without_engine([200] * 6, 224))
    for half_life, needed in ((0.5, {None}), (4, {"18h", "1d", "36h"})):
        trials = rehearsal.run((0.3, 0), half_life, 10, 0, 0.0)
        checks = [
            check_carry_over({"y": estimate_launch(t).build_up().pick(0)}, 21_600) for t in trials
        ]
        assert {check.figures.get("period_needed") for check in checks} <= needed
        assert all(bool(check.invalid) == (half_life > 1) for check in checks)


def test_a_dozen_draws_on_slow_noise_find_nothing_that_is_not_there():
    switchback = without_engine([1], 21, 24)
    panel = 100 + np.random.default_rng(3).normal(size=21).cumsum()[None, :, None]
    found = [
        estimate_launch(t) for t in PanelRehearsal(switchback, panel).run((0, 0), 0, 200, 0, 0.0)
    ]
    assert (
        np.mean([fit.results()[0][0].effect.absolute.p_value < 0.05 for fit in found if fit])
        <= 0.05
    )


@pytest.mark.parametrize("room", [4000, 10])
def test_the_groups_shares_are_those_of_their_nodes(spark, monkeypatch, room):
    monkeypatch.setattr("netexp_spark.experiment.spells._MOST_GROUPS", room)
    graph = nx.gnm_random_graph(60, 150, seed=1)
    nx.set_edge_attributes(graph, {edge: 0.1 + sum(edge) % 3 for edge in graph.edges}, "weight")
    homes = {node: node % 5 for node in [*range(55), 70]}
    members = frame_of(spark, id=list(homes), cluster=list(homes.values())).repartition(3)
    grouped, groups = group_nodes(
        members, pa.array(range(5)), np.arange(5) // 2, graph_of(spark, graph), 10
    )
    group_of, shares = dict(map(tuple, grouped.collect())), np.zeros((len(groups.nodes), 6))
    for node in range(55):
        for _, other, weight in graph.edges(node, data="weight"):
            if homes.get(other) != homes[node]:
                shares[group_of[node], homes.get(other, 5)] += weight / graph.degree(node, "weight")
    assert [groups.clusters[group_of[node]] for node in homes] == list(homes.values())
    assert groups.shares == pytest.approx(shares[:, :5], abs=1e-6)
    assert groups.leakage == pytest.approx(shares.sum() / 56, abs=1e-6)
    assert 10 < len(groups.nodes) <= room or len(groups.nodes) == room


@pytest.mark.filterwarnings("ignore:.*shows no noise")
def test_without_noise_the_launch_is_exact_for_totals_means_and_ratios(one_city):
    clusters, schedule = one_city
    log = log_of(schedule, clusters, 2.0, half_life=0.25).assign(two=2)
    metrics = {
        "total": {"column": "y", "aggregate": "sum", "role": "goal"},
        "mean": {"column": "y", "aggregate": "mean"},
        "ratio": {"column": "y", "denominator": "two"},
    }
    strays = log.assign(at=log["at"] + pd.Timedelta(days=14))[:5], log.assign(id=77)[:7]
    result = ne.analyze(pd.concat([log, *strays]), schedule, time="at", metrics=metrics)
    found = result.scorecard.toPandas().set_index("metric").loc[list(metrics)]
    assert found.estimate.tolist() == pytest.approx([2 * HOURS, 2, 1], rel=1e-6)
    assert found.control_mean.tolist() == pytest.approx([12.5 * HOURS, 12.5, 6.25], rel=1e-6)
    done = result.outcomes["switchback"]
    assert (done["other_rows"], done["unassigned_rows"], done["periods"]) == (5, 7, 56)
    assert "mean" in result.to_markdown()


@pytest.mark.filterwarnings("ignore:.*shows no noise")
@pytest.mark.parametrize(
    ("arms", "control", "sign"), [("new=0.5,control=0.5", None, 1), (None, "treatment", -1)]
)
def test_the_control_need_not_come_first(one_city, arms, control, sign):
    schedule = ne.assign(one_city[0], salt="s", arms=arms, switch_every="6h", **TIMES)
    result = ne.analyze(log_of(schedule, one_city[0], 2.0), schedule, control=control, **SUMS)
    assert [row.estimate for row in result.estimates.collect()] == pytest.approx(
        [sign * 2 * HOURS] * 2
    )


def test_a_quantile_and_a_look_before_the_end(one_city):
    clusters, schedule = one_city
    log = pd.concat([log_of(schedule, clusters, 5.0)] * 10).query("at < '2027-01-15 03:00'")
    log["y"] += np.random.default_rng(0).exponential(size=len(log)) - log["at"].dt.hour
    p90 = ne.Metric("p90", column="y", quantile=0.9, role="goal")
    result = ne.analyze(log, schedule, time="at", metrics=[p90], look="1/2")
    found = result.scorecard.first()
    assert 2 < found.range_low < 5 < found.range_high < 9
    assert result.decision == "launch"
    assert result.outcomes["switchback"]["end"] == "2027-01-15T00:00"


def test_local_times_over_a_change_of_the_clocks_join_the_right_periods(spark):
    clusters = pd.DataFrame({"id": [1, 2], "cluster": [0, 1]})
    times = {"start": "2027-03-22T00:00+01:00", "end": "2027-04-05T00:00+01:00"}
    schedule = ne.assign(clusters, salt="s", switch_every="6h", **times)
    log = log_of(schedule, clusters, 2.0)
    log["y"] += np.random.default_rng(0).normal(0, 1e-7, len(log))
    instants = log["at"] - START + pd.Timestamp(times["start"])
    local = instants.dt.tz_convert("Europe/Madrid")
    result = ne.analyze(log.assign(at=local.map(str)), schedule, **SUMS)
    assert [row.estimate for row in result.estimates.collect()] == pytest.approx([2 * HOURS] * 2)
    early = instants.dt.tz_convert("UTC") - pd.Timedelta(hours=3)
    with pytest.warns(UserWarning, match="the log's clock is behind"):
        assert not ne.analyze(log.assign(at=early.map(str)), schedule, **SUMS).trusted
    with pytest.warns(UserWarning, match="times without a zone"):
        ne.analyze(log.assign(at=local.dt.tz_localize(None).map(str)), schedule, **SUMS)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (None, {"time": None}, "Name its column with --time"),
        (None, {"aggregate": None}, "say how the rows of 'y' are combined"),
        (None, {"cap": 0.99}, "cannot have a cap"),
        (None, {"covariate": "id"}, "--covariate has no use in a switchback"),
        (None, {"end": "2027-01-04T13:00"}, "too few for an error bar"),
        (lambda log: log.assign(at=log["at"].dt.date), {}, "has only dates"),
        (lambda log: log.assign(at=log["at"] - pd.Timedelta(days=99)), {}, "cover none"),
        (lambda log: log.assign(at=log["at"].where(log.index > 0)), {}, "is empty in 1 row. Fill"),
        (lambda log: log.assign(id=log.id + 50), {}, "No id in the outcomes"),
    ],
)
def test_what_a_switchback_cannot_use_is_refused(one_city, change, options, cause):
    log = log_of(one_city[1], one_city[0], 1.0)
    with pytest.raises(ne.InputError, match=cause):
        ne.analyze(change(log) if change else log, one_city[1], **SUMS | options)


def test_gaps_in_the_log_are_named_and_the_rest_of_a_layer_is_not_a_fault(spark):
    clusters = pd.DataFrame({"id": range(24), "cluster": np.arange(24) // 4})
    everyone = ne.assign(clusters, salt="s", switch_every="6h", **TIMES)
    log = log_of(everyone, clusters, 0.0)
    log["y"] += np.random.default_rng(0).normal(size=len(log))
    half = ne.assign(clusters, salt="s", switch_every="6h", layer="l", traffic="0-0.5", **TIMES)
    result, inside = ne.analyze(log, half, **SUMS), half.toPandas().cluster.nunique()
    assert all(result.checks[name].passed for name in ("assignment", "gaps"))
    assert result.outcomes["switchback"]["outside_rows"] == (6 - inside) * 4 * HOURS > 0
    for lost, gaps in (
        ("id < 4 and '2027-01-06' <= at < '2027-01-07'", (4, "0", "2027-01-06T00:00")),
        ("id >= 20", (56, "5", "2027-01-04T00:00")),
    ):
        with pytest.warns(UserWarning, match="has no rows for a whole period"):
            result = ne.analyze(log.query(f"not ({lost})"), everyone, **SUMS)
        assert tuple(result.checks["gaps"].figures.values()) == gaps


def test_hourly_totals_cannot_follow_switches_on_the_half_hour(one_city):
    times = {name: f"{day}T09:30" for name, day in TIMES.items()}
    schedule = ne.assign(one_city[0], salt="s", switch_every="6h", **times)
    with pytest.raises(ne.InputError, match="only times in steps of 1h"):
        ne.analyze(log_of(schedule, one_city[0], 1.0), schedule, **SUMS)


def test_a_fixed_design_suggests_a_switchback_only_for_too_few_clusters(spark, tmp_path):
    for graph, is_suggested in ((nx.caveman_graph(4, 25), True), (nx.caveman_graph(50, 4), False)):
        page = ne.design(graph, salt="s").write_report(tmp_path / "design.html").read_text()
        assert ("--switch-every auto" in page) == is_suggested


def test_two_clusters_that_touch_give_no_launch_and_no_decision(spark):
    clusters = pd.DataFrame({"id": range(8), "cluster": [0] * 4 + [1] * 4})
    schedule = ne.assign(clusters, salt="s", switch_every="6h", **TIMES)
    log, goal = log_of(schedule, clusters, 2.0), [ne.Metric("y", aggregate="sum", role="goal")]
    log["y"] += np.random.default_rng(0).normal(size=len(log))
    with pytest.warns(UserWarning, match="as with two clusters"):
        result = ne.analyze(log, schedule, time="at", metrics=goal, edges=nx.path_graph(8))
    assert result.decision == "undecided"


def test_the_design_finds_the_cities_and_detects_what_it_promises(spark, tmp_path):
    random, graph = np.random.default_rng(0), nx.caveman_graph(6, 5)
    nodes, hours = (each.ravel() for each in np.indices((30, 2 * HOURS)))
    weather = np.exp(0.2 * random.normal(size=2 * HOURS))[hours]
    at = START + pd.to_timedelta(hours - HOURS, "h")
    log = pd.DataFrame({"id": nodes, "at": at, "y": 1.0 * random.poisson(3 * weather)})
    options = {"switch_every": "auto", "carry_over": "2h", **TIMES, **SUMS}
    design = ne.design(graph, salt="s", baseline=log[at < START], **options)
    chosen = design.candidates.where(f"name = '{design.chosen}'").first()
    assert (chosen.clusters, chosen.leakage) == (6, 0)
    assert chosen.seconds >= 7200
    assert "half-life of 2h" in design.write_report(tmp_path / "design.html").read_text()
    found = ne.analyze(log, design, edges=graph, **SUMS).scorecard.first()
    assert 2.8 * found.std_error / found.control_mean == pytest.approx(chosen.mde_lift, rel=0.3)
    options = {"baseline": log, "metric": "y", "time": "at", "replicates": 40}
    errors = ne.simulate(graph, design.clusters, switch_every="6h", carry_over="3h", **options)
    gap, launch = errors.collect()
    assert (launch.truth, launch.bias) == pytest.approx((0.05, 0), abs=0.01)
    assert gap.bias == pytest.approx(-0.027, abs=0.005)
