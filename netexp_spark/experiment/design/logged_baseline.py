"""A baseline that is a log of events, or a ratio: one value for each node, as `design` needs.

A dated log rehearses the analysis. Half of its days are the outcome, and the others the
covariate.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.foreign import as_frame
from netexp_spark.engine.frames import materialise
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.events import Measure, combine_events, measure_earlier, measure_metric
from netexp_spark.experiment.metrics import Metric
from netexp_spark.experiment.periods import DAY, PERIOD, SECONDS
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.settings import as_names

_FEWEST_DAYS, _ADVISED_DAYS, _MOST_DAYS, _MOST_STEPS = 4, 14, 84, 21
_SPLITS = 8


class Windows(NamedTuple):
    """The steps of the log that serve as each."""

    covariate: tuple[int, ...]
    outcome: tuple[int, ...]


class DaySplit(NamedTuple):
    """One way to rehearse the analysis on the log."""

    windows: Windows
    table: DataFrame  # (id, outcome), and the covariates


@dataclass(frozen=True)
class LoggedBaseline:
    metric: Metric
    splits: list[DaySplit]  # The designs are compared on the first.
    whole: DataFrame  # (id, v0) over all the days, to balance the blocks on
    # For a dated log, (id), and for each step in turn a numerator, or the largest value, and then
    # any denominator.
    by_step: DataFrame | None = None
    steps: int = 0
    step_days: int = 0


def combine_baseline(graph: Graph, settings: DesignSettings) -> LoggedBaseline:
    metric, rows = settings.planned_metric, as_frame(settings.baseline, "baseline", graph.spark)
    steps, step_days, pairs = 0, 0, [Windows((), (0,))]
    if settings.time is not None:
        rows, steps, step_days = _cut_into_steps(rows)
        pairs = [_halve(steps, waves) for waves in range(1, min(steps, 1 + _SPLITS))]
    places: dict[Measure, str] = {}

    def place(measures: Iterable[Measure]) -> list[str]:
        return [places.setdefault(measure, f"m{len(places)}") for measure in measures]

    outcomes = [measure_metric(metric, pair.outcome) for pair in pairs]
    earlier = [
        place(measure_earlier(outcome, pair.covariate) if steps else ())
        for outcome, pair in zip(outcomes, pairs, strict=True)
    ]
    totals = list(map(place, [*outcomes, measure_metric(metric, tuple(range(steps or 1)))]))
    named = place(Measure(name, name) for name in as_names(settings.covariate))
    by_step = place(each for step in range(steps) for each in _measure_step(metric, step))
    table = _for_every_node(graph, combine_events(rows, list(places))[0], places)
    *values, whole = _linearise(table, totals, metric)
    splits = [
        DaySplit(pair, table.select("id", value.alias("outcome"), *named, *covariates))
        for pair, value, covariates in zip(pairs, values, earlier, strict=True)
    ]
    by_steps = table.select("id", *by_step) if steps else None
    return LoggedBaseline(
        metric, splits, table.select("id", whole.alias("v0")), by_steps, steps, step_days
    )


def _halve(steps: int, waves: int) -> Windows:
    """With one wave, the later half is the outcome. With more, the two take turns.

    Cosines are orthogonal, so each number of waves leaves other passing noise unexplained.
    """
    is_outcome = [math.cos(math.pi * waves * (at + 0.5) / steps) < -1e-9 for at in range(steps)]
    return Windows(*(tuple(at for at in range(steps) if is_outcome[at] == side) for side in (0, 1)))


def _for_every_node(graph: Graph, combined: DataFrame, names: Mapping[Measure, str]) -> DataFrame:
    combined, nodes = combined.toDF("id", *names.values()), graph.measured.vertices.select("id")
    if join_on_id(combined, nodes, "semi").isEmpty():
        raise InputError("No id in the baseline is a node of the graph. Check its column of ids.")
    zeros = {
        name: F.coalesce(name, F.lit(0.0)) for m, name in names.items() if m.is_zero_if_missing
    }
    table = join_on_id(nodes, combined, "left")
    return materialise(table.withColumns(zeros) if zeros else table)


def _cut_into_steps(rows: DataFrame) -> tuple[DataFrame, int, int]:
    """The latest rows with their periods; how many there are; and the days in each."""
    day = F.floor(F.col(SECONDS) / DAY)
    days = sorted(row[0] for row in rows.select(day).distinct().collect())
    last = days[-1] if days else 0
    days = [each for each in days if each > last - _MOST_DAYS]
    count = last - days[0] + 1 if days else 0
    if len(days) < _FEWEST_DAYS or 2 * len(days) <= count:
        raise InputError(
            f"The baseline has rows on {len(days)} of its last {count} days, and how the error "
            f"falls with time takes at least {_FEWEST_DAYS} days, and most of those between. Give "
            "a longer log, remove any stray dates, or leave out --time."
        )
    if count < _ADVISED_DAYS:
        progress.warn(
            f"The baseline has only {count} days, so it says little of longer runs. Give two weeks "
            "or more if you can."
        )
    step_days = -(-count // _MOST_STEPS)
    steps = count // step_days
    period = steps - 1 - F.floor((last - day) / step_days)
    return rows.withColumn(PERIOD, period.cast("int")).where(F.col(PERIOD) >= 0), steps, step_days


def _measure_step(metric: Metric, step: int) -> list[Measure]:
    top, *rest = (replace(m, is_zero_if_missing=True) for m in measure_metric(metric, (step,)))
    if metric.aggregate not in ("mean", "max"):
        return [top, *rest]
    top = replace(top, aggregate="sum" if metric.aggregate == "mean" else "max")
    return [top, replace(top, aggregate="count")]


def _linearise(table: DataFrame, totals: list[list[str]], metric: Metric) -> list[Column]:
    """For a ratio's two columns, values whose mean is the ratio, and errs as that does."""
    if metric.denominator is None:
        return [F.col(name) for (name,) in totals]
    names = list(dict.fromkeys(name for pair in totals for name in pair))
    known = table.select(F.lit(0).alias("id"), *names).dropna()
    found = combine_events(known, [Measure(metric.name, name, "mean") for name in names])[0].first()
    means = dict(zip(names, found[1:], strict=True)) if found else {}
    if not all(means.get(bottom) for _, bottom in totals):
        raise InputError(
            f"The denominator {metric.denominator!r} is 0 in much of the baseline. Choose another."
        )
    ratios = [means[top] / means[bottom] for top, bottom in totals]
    return [
        ratio + (F.col(top) - ratio * F.col(bottom)) / means[bottom]
        for ratio, (top, bottom) in zip(ratios, totals, strict=True)
    ]
