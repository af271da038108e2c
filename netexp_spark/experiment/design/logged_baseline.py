"""A baseline that is a log of events, or a ratio: one value for each node, as `design` needs.

A dated log rehearses the analysis. Its later half is the outcome, and its earlier half the
covariate.
"""

from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.foreign import as_frame
from netexp_spark.engine.frames import materialise
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.events import Measure, combine_events, measure_earlier, measure_metric
from netexp_spark.experiment.metrics import Metric
from netexp_spark.experiment.periods import DAY, PERIOD, SECONDS
from netexp_spark.experiment.settings import as_names
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_FEWEST_DAYS, _ADVISED_DAYS, _MOST_DAYS, _MOST_STEPS = 4, 14, 84, 21


@dataclass(frozen=True)
class LoggedBaseline:
    metric: Metric
    table: DataFrame  # (id, outcome), and the covariates
    covariates: list[str]
    whole: DataFrame  # (id, v0) over all the days, to balance the blocks on
    # For a dated log, (id), and for each step in turn a numerator, or the largest value, and then
    # any denominator.
    by_step: DataFrame | None = None
    steps: int = 0
    step_days: int = 0

    @property
    def days(self) -> int:
        """Of the outcome."""
        return self.steps // 2 * self.step_days


def combine_baseline(graph: Graph, settings: DesignSettings) -> LoggedBaseline:
    metric, rows = settings.planned_metric, as_frame(settings.baseline, "baseline", graph.spark)
    steps = step_days = 0
    if settings.time is not None:
        rows, steps, step_days = _cut_into_steps(rows)
    middle, periods = steps - steps // 2, tuple(range(max(1, steps)))
    outcome = measure_metric(metric, periods[middle:])
    groups = {
        "outcome": outcome,
        "whole": measure_metric(metric, periods),
        "earlier": measure_earlier(outcome, periods[:middle]) if steps else [],
        "named": [Measure(name, name) for name in as_names(settings.covariate)],
        "step": [each for step in range(steps) for each in _measure_step(metric, step)],
    }
    measures = [measure for group in groups.values() for measure in group]
    names = [f"{name}{at}" for name, group in groups.items() for at in range(len(group))]
    combined = combine_events(rows, measures)[0].toDF("id", *names)
    if join_on_id(combined, graph.measured.vertices, "semi").isEmpty():
        raise InputError("No id in the baseline is a node of the graph. Check its column of ids.")
    zeros = [name for name, m in zip(names, measures, strict=True) if m.is_zero_if_missing]
    table = join_on_id(graph.measured.vertices.select("id"), combined, "left")
    table = materialise(table.withColumns({name: F.coalesce(name, F.lit(0.0)) for name in zeros}))

    def columns_of(*wanted: str) -> list[str]:
        return [f"{name}{at}" for name in wanted for at in range(len(groups[name]))]

    covariates = columns_of("named") + _varying(table, columns_of("earlier"))
    outcomes, whole = (_linearise(table, columns_of(name), metric) for name in ("outcome", "whole"))
    return LoggedBaseline(
        metric,
        table.select("id", outcomes.alias("outcome"), *covariates),
        covariates,
        table.select("id", whole.alias("v0")),
        table.select("id", *columns_of("step")) if steps else None,
        steps,
        step_days,
    )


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
            f"falls "
            f"with time takes at least {_FEWEST_DAYS} days, and most of those between. Give a "
            f"longer "
            "log, remove any stray dates, or leave out --time."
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


def _varying(table: DataFrame, names: list[str]) -> list[str]:
    if not names:
        return []
    vary = table.agg(*(F.min(name) < F.max(name) for name in names)).collect()[0]
    return [name for name, varies in zip(names, vary, strict=True) if varies]


def _linearise(table: DataFrame, names: list[str], metric: Metric) -> Column:
    """For a ratio, values whose mean is the ratio, and errs as that does."""
    if len(names) == 1:
        return F.col(names[0])
    known = table.select(F.lit(0).alias("id"), *names).dropna()
    means = combine_events(known, [Measure(metric.name, name, "mean") for name in names])[0]
    _, top, bottom = means.first() or (0, 0, 0)
    if not bottom:
        raise InputError(
            f"The denominator {metric.denominator!r} is 0 in the baseline. Choose another column."
        )
    return top / bottom + (F.col(names[0]) - top / bottom * F.col(names[1])) / bottom
