"""Switchbacks: their errors, beside a fixed assignment's and cluster-experiments'."""

import time
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

import netexp_spark as ne
from benchmarks import pages
from benchmarks.hourly import HOURS, START, WEEK, City, Switching, World, buses, market
from netexp_spark.experiment.analysis.checks.switches import check_carry_over, check_timing
from netexp_spark.experiment.estimation.sample import Population, Sample
from netexp_spark.experiment.estimation.student import margins_of
from netexp_spark.experiment.estimation.switching import estimate_launch
from netexp_spark.experiment.estimation.trial import Question, Trial
from netexp_spark.experiment.estimators import adjusted
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.runtime.arrays import Floats

REPLICATES, LIFT, LARGE = 200, 0.05, 0.4
_NONE = World(0, 0)
_ALLOWED = [World(lift, life) for lift in (LIFT, LARGE) for life in (0, 0.25, 0.5, 1)]
_BEYOND = {
    "A half-life of three periods, and a lift of 5%": World(LIFT, 3),
    "A half-life of three periods, and a lift of 40%": World(LARGE, 3),
    "The first treated neighbours count most, and a lift of 5%": World(LIFT, 0.25, 0.5),
    "The first treated neighbours count most, and a lift of 40%": World(LARGE, 0.25, 0.5),
}


def switchbacks() -> str:
    ne.spark_session(engine="embedded")
    worlds, rows, found = [_NONE, *_ALLOWED, *_BEYOND.values()], [], []
    cities = {"Buses": buses(), "Market": market(), "Held out": market(5, 0.1, 0.3)}
    for name, city in cities.items():
        for count in (1, 4, 10, 40):
            clusters = city.cluster(count)
            fixed = _fixed_width(city, clusters) if count > 1 else None
            for hours in (2, 6, 24):
                found.append(figures := _rehearse(Switching(city, clusters, hours), worlds))
                allowed, typical = figures.loc[1 : len(_ALLOWED)], figures.loc[2]
                rows.append(
                    (
                        *(name, count, f"{hours}h", f"{figures.found[0]:.1%}"),
                        f"{allowed.covers.mean():.0%} / {allowed.covers.min():.0%}",
                        *(f"{typical[each] / LIFT:.2f}" for each in ("rmse", "width")),
                        f"{typical.interval / fixed:.2f}" if fixed else "–",
                    )
                )
                print(rows[-1], flush=True)
    by_world = pd.concat(found)
    groups = {"Half-lives of up to a period": by_world.loc[list(range(1, 1 + len(_ALLOWED)))]}
    groups |= {about: by_world.loc[worlds.index(world)] for about, world in _BEYOND.items()}
    totals = [
        (
            about,
            f"{(each.covers >= 0.9).sum()} of {len(each)}",
            *(f"{each[name].mean():.1%}" for name in ("covers", "fails", "misleads")),
        )
        for about, each in groups.items()
    ]
    header = (
        "Panel",
        "Clusters",
        "Period",
        "False findings",
        "Range covers",
        "RMSE",
        "Width",
        "Over fixed",
    )
    summary = (
        "World",
        "Cases that cover 90%",
        "Range covers",
        "A check fails",
        "Misses, and none fails",
    )
    return f"{pages.table(header, rows)}\n\n{pages.table(summary, totals)}"


def _rehearse(design: Switching, worlds: list[World]) -> pd.DataFrame:
    """By world, in shares of the metric."""
    rows = []
    for number in range(REPLICATES):
        design.draw(number)
        fit = estimate_launch(design.observe(worlds))
        assert fit is not None
        effects, build_up = fit.effects(), fit.build_up()
        estimates, lows, highs = (
            np.vstack((effects[:1], fit.ranges(effects)))[:, 0] / design.control
        )
        margins = margins_of(*effects[1:, 0]) / design.control
        for at, world in enumerate(worlds):
            seen = {"y": build_up.pick(at)}
            fails = False in (check_carry_over(seen, 3600).passed, check_timing(seen).passed)
            covers, error = lows[at] <= world.lift <= highs[at], estimates[at] - world.lift
            flags = abs(estimates[at]) > margins[at], covers, fails, not (covers or fails)
            rows.append((at, *flags, error**2, highs[at] - lows[at], 2 * margins[at]))
    names = ["world", "found", "covers", "fails", "misleads", "mse", "width", "interval"]
    return pd.DataFrame(rows, columns=names).groupby("world").mean().eval("rmse = mse ** 0.5")


def _fixed_width(city: City, clusters: pd.DataFrame) -> float:
    """Of `adjusted`, with the week before as its covariate. It allows for no leak, so is narrow."""
    order, sizes = np.argsort(clusters.cluster.to_numpy()), np.bincount(clusters.cluster)
    before, totals = (each.sum(axis=1)[order, None] for each in (city.before, city.counts))
    mechanism = Plan({"control": 0.5, "treatment": 0.5}, "blocked").rehearse(sizes)
    population, widths = Population(np.append(0, sizes.cumsum()), before - before.mean()), []
    for number in range(REPLICATES):
        arms = np.repeat(mechanism.draw(0, number), sizes)
        sample = Sample(population, totals * (1 + LIFT * arms[:, None]), arms)
        fit = adjusted.estimate(
            Trial.in_one_block(Question({}, mechanism.shares, np.zeros(1)), sample)
        )
        if fit:
            widths.append(2 * margins_of(*fit.effects()[1:, 0, 0]) / totals.mean())
    return float(np.mean(widths))


def switchback_peer() -> str:
    ne.spark_session(engine="embedded")
    city, rows = buses(), []
    design = Switching(city, city.cluster(10), 6)
    for world in (World(0.2, life) for life in (0, 0.25, 1)):
        found: dict[str, list[Floats]] = {}
        for number in range(REPLICATES):
            design.draw(number)
            fit = estimate_launch(design.observe([world]))
            assert fit is not None
            ours = np.append((effects := fit.effects())[0], fit.ranges(effects))
            found.setdefault("netexp", []).append(ours / design.control)
            counts = city.counts + world.lift * design.gain(world.half_life)
            for name, washover in (("cluster-experiments", 0), ("…with a washover of 2h", 2)):
                found.setdefault(name, []).append(_run_peer(design, counts, washover))
        for name, replicates in found.items():
            estimates, lows, highs = np.array(replicates).T / world.lift
            covers, life = np.mean((lows <= 1) & (highs >= 1)), f"{world.half_life * 6:g}h"
            bias, width = f"{estimates.mean() - 1:+.2f}", f"{np.mean(highs - lows):.2f}"
            rows.append((life, name, bias, f"{covers:.0%}", width))
    header = "Half-life", "Analysis", "Bias", "Covers", "Width"
    return f"{pages.table(header, rows)}\n\n{_time_both(design)}"


def _run_peer(design: Switching, counts: Floats, washover: int) -> Floats:
    """On each cluster's hourly totals, with the same hour of the week before as the covariate."""
    adding = np.eye(design.places.max() + 1)[design.places].T
    clusters, hours = (each.ravel() for each in np.indices((len(adding), HOURS)))
    rows = pd.DataFrame({"cluster": clusters, "target": (adding @ counts).ravel()})
    rows["before"] = (adding @ design.city.before)[clusters, hours % WEEK]
    rows["hour"] = pd.Timestamp(START) + pd.to_timedelta(60 * hours + 30, "min")
    rows["treatment"] = np.where(design.drawn.treated[clusters, hours // design.hours], "B", "A")
    found = _analyse_with_peer(rows, washover, ["before"])
    ends = np.array([found.ate, found.conf_int.lower, found.conf_int.upper])
    return np.asarray(ends / (adding @ design.city.counts).mean())


def _analyse_with_peer(rows: pd.DataFrame, washover: int, covariates: list[str]) -> Any:
    from cluster_experiments import ClusteredOLSAnalysis, ConstantWashover

    rows, units = rows.assign(period=rows.hour.dt.floor("6h")), ["cluster", "period"]
    if washover:
        washing = ConstantWashover(timedelta(hours=washover))
        rows = washing.washover(rows, "period", "treatment", units, original_time_col="hour")
    return ClusteredOLSAnalysis(units, covariates=covariates).get_inference_results(rows, 0.05)


def _time_both(design: Switching) -> str:
    """From a row for each stop and hour in memory, at the second try."""
    stops, hours = (each.ravel() for each in np.indices(design.city.counts.shape))
    log = pd.DataFrame({"id": stops, "target": design.city.counts.ravel()})
    log["hour"] = pd.Timestamp(START) + pd.to_timedelta(hours, "h")

    def ours() -> None:
        options: dict[str, Any] = {"metric": "target", "aggregate": "sum", "time": "hour"}
        ne.analyze(log, design.table, edges=design.city.graph, **options)

    def theirs() -> None:
        is_treated = design.schedule.treated[design.places[stops], hours // design.hours]
        rows = log.assign(cluster=design.homes[stops], treatment=np.where(is_treated, "B", "A"))
        _analyse_with_peer(rows, 0, [])

    seconds = {}
    for run in (ours, theirs) * 2:
        started = time.perf_counter()
        run()
        seconds[run] = time.perf_counter() - started
    figures = seconds[ours], seconds[theirs], seconds[ours] / seconds[theirs]
    row = f"{len(log):,}", *(f"{each:.2f}" for each in figures)
    return pages.table(("Rows", "netexp, s", "cluster-experiments, s", "Ratio"), [row])
