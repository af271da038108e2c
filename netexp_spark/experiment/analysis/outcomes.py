"""From the outcomes as they were logged to one row of numbers for each node."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from operator import or_
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.engine.frames import column, fold
from netexp_spark.experiment.analysis.distributions import measure_distribution
from netexp_spark.experiment.analysis.measures import Measures, list_measures
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.estimation.lags import Switchback
from netexp_spark.experiment.estimation.woodruff import Distribution, Quantile
from netexp_spark.experiment.events import Measure, combine_events
from netexp_spark.experiment.measurements import as_measurements
from netexp_spark.experiment.periods import PERIOD, Calendar
from netexp_spark.graph.ids import id_column, require_columns, require_unique_ids
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

NO_VALUE = "(none)"
MOST_VALUES = 50


@dataclass(frozen=True)
class LoggedOutcomes:
    rows: DataFrame  # (id), the settings' `columns` as numbers, the segments, and any `PERIOD`
    filtered: int = 0  # the rows that --outcomes-where left out
    done: Mapping[str, Any] = field(default_factory=dict)  # to them already, for the summary
    calendar: Calendar = Calendar()  # noqa: RUF009
    # Around the reading of the rows, which may still be in their files.
    explain_errors: Callable[[], AbstractContextManager[None]] = nullcontext
    switchback: Switchback | None = None  # whose spells the ids are


@dataclass(frozen=True)
class Outcomes:
    table: DataFrame  # (id, v0, v1, …), with a column for each of the measures
    measures: Measures
    nodes: int
    events: int | None  # the rows, if they were combined
    filtered: int  # as in `LoggedOutcomes`
    done: Mapping[str, Any]
    switchback: Switchback | None = None


def prepare_outcomes(
    logged: LoggedOutcomes,
    settings: AnalysisSettings,
    nodes: DataFrame | None = None,
    arms: int = 1,
) -> Outcomes:
    """`nodes` is (id, arm), if the measured nodes have arms."""
    rows, segments = logged.rows, dict[str, tuple[str, list[str]]]()
    for name in settings.segments:
        code, values = segments[name] = f"_segment{len(segments)}", _segment_values(rows, name)
        # In PySpark 3.5, F.array_position cannot look for a column's value.
        place = F.call_function("array_position", F.array(*map(F.lit, values)), as_text(rows, name))
        rows = rows.withColumn(code, place - 1)
    if settings.triggered is not None:
        _require_flags(rows, settings.triggered)
    if settings.sample_weight is not None:
        _require_weights(rows, settings)
    quantiles = _find_quantiles(rows, settings, nodes, arms)
    measures, events = list_measures(settings, logged.calendar, quantiles, segments), None
    if settings.are_events:
        progress.step("combining each node's rows")
        table, events = combine_events(rows, measures.columns)
        _require_values(table, measures)
    else:
        numbers = (
            _value_of(rows, each).alias(f"v{at}") for at, each in enumerate(measures.columns)
        )
        table = rows.select(id_column(rows, "id").alias("id"), *numbers)
    for at, labels in measures.segments.values():
        table = table.withColumn(
            f"v{at}", F.coalesce(f"v{at}", F.lit(1.0 * labels.index(NO_VALUE)))
        )
    remedy = "Give each node exactly one row, or combine rows of events with --aggregate."
    if settings.has("metrics"):
        remedy = "Give each node exactly one row, or each metric an aggregate, such as sum."
    count = require_unique_ids(table, "outcomes", remedy=remedy)
    return Outcomes(table, measures, count, events, logged.filtered, logged.done, logged.switchback)


def _value_of(rows: DataFrame, measure: Measure) -> Column:
    """In a row by itself. One from before the last stage still has its covariates and segments."""
    [value] = as_measurements(rows, [measure.source])
    is_dated = measure.periods is not None and PERIOD in rows.columns
    return F.when(F.col(PERIOD) >= 0, value) if is_dated else value


def _find_quantiles(
    rows: DataFrame, settings: AnalysisSettings, nodes: DataFrame | None, arms: int
) -> dict[str, Quantile]:
    found, distributions = {}, dict[str, Distribution]()
    for metric in settings.definitions:
        if (level := metric.quantile) is None:
            continue
        if (source := metric.source) not in distributions:
            progress.step(f"the distribution of {source}")
            values = _value_of(rows, Measure(source, source, periods=(0,)))
            distributions[source] = measure_distribution(rows, values, source, nodes, arms)
        thresholds = distributions[source].choose_thresholds(level)
        found[metric.name] = Quantile(level, distributions[source], thresholds)
    return found


def _require_values(table: DataFrame, measures: Measures) -> None:
    """The totals of an empty column would all pass for 0."""
    largest = table.agg(*(F.max(F.abs(f"v{at}")) for at in measures.outcomes)).collect()[0]
    for at, most in zip(measures.outcomes, largest, strict=True):
        if most is None or (most == 0 and measures.columns[at].aggregate == "count"):
            raise InputError(
                f"The column {measures.columns[at].source!r} has no values. Mend it, or choose "
                "another."
            )


def as_text(outcomes: DataFrame, name: str) -> Column:
    """Null for a gap. Whole numbers are written alike, whether they are held as floats or not."""
    value = column(name)
    if isinstance(outcomes.select(value).schema[0].dataType, T.FractionalType):
        value = F.nanvl(value.cast("double"), F.lit(None))
        is_whole = (value % 1 == 0) & (F.abs(value) < 2.0**63)
        return F.when(is_whole, value.cast("long").cast("string")).when(value.isNotNull(), "?")
    return F.when(value.cast("string") != "", value.cast("string"))


def _segment_values(outcomes: DataFrame, name: str) -> list[str]:
    require_columns(outcomes, name)
    found = outcomes.select(as_text(outcomes, name)).dropna().distinct().limit(MOST_VALUES + 1)
    values = sorted(
        (row[0] for row in found.collect()), key=lambda text: (text.isdecimal() and len(text), text)
    )
    is_fractional = isinstance(outcomes.select(column(name)).schema[0].dataType, T.FractionalType)
    if len(values) > MOST_VALUES or (is_fractional and "?" in values):
        raise InputError(
            f"The segment {name!r} has fractions, or more than {MOST_VALUES} values. "
            "Put them into a few groups first."
        )
    return list(dict.fromkeys([*values, NO_VALUE]))


def _require_flags(rows: DataFrame, title: str) -> None:
    [flag] = as_measurements(rows, [title])
    if other := rows.where(~flag.isin(0.0, 1.0)).agg(F.min(flag)).collect()[0][0]:
        raise InputError(
            f"--triggered needs a column of 0 and 1, or true and false, but {title!r} holds "
            f"{other:g}. Choose a flag that was logged in every arm."
        )


def _require_weights(table: DataFrame, settings: AnalysisSettings) -> None:
    """A row without any outcome needs none."""
    weight, *outcomes = as_measurements(table, [str(settings.sample_weight), *settings.sources])
    has_outcome = fold(or_, (outcome.isNotNull() for outcome in outcomes))
    negative, lacking, zeros, rows = table.agg(
        F.count_if(weight < 0),
        F.count_if(weight.isNull() & has_outcome),
        F.count_if((weight == 0) & has_outcome),
        F.count_if(has_outcome),
    ).collect()[0]
    if negative or lacking or 0 < zeros == rows:
        fault = "is negative" if negative else "is missing" if lacking else "is 0"
        raise InputError(
            f"The sample weight {settings.sample_weight!r} {fault} in "
            f"{format_count(negative or lacking or zeros, 'row')}. Give each row a weight above 0, "
            "or 0 to leave it out."
        )
    if zeros:
        subject = format_count(zeros, "row has", "rows have")
        progress.warn(f"{subject} a sample weight of 0. Such rows count for nothing.")
