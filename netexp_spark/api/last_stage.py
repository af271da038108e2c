"""Cutting dated rows into periods: before the experiment, and each week of its last stage.

Before that stage, some nodes had another arm, or none. Their outcomes would water the effect down.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from operator import or_
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import column, count_rows, fold
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.periods import BEFORE, DAY, LEFT_OUT, PERIOD, SECONDS, Calendar, Span
from netexp_spark.experiment.plan.stages import Stage, seconds_of
from netexp_spark.io import names
from netexp_spark.io.guess.times import DATE_PARTS, names_the_rows_time, vary_within_ids
from netexp_spark.io.times import Times, last_second
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

_CORRECT_IT = "record the real start with `netexp assign RUN --previous RUN --start TIME`"
_MOST_SPANS = 13  # a longer experiment is cut into spans of several weeks


@dataclass(frozen=True)
class _Dating:
    """How one column's dates fall about the last stage."""

    title: str
    rows: DataFrame  # with their seconds
    untouched: int  # the rows from before any stage
    before: int  # those, and the others from before the last
    by_day: Mapping[int, int]  # the last stage's, from its day 0
    later: int  # than its end
    undated: int

    @property
    def since(self) -> int:
        return sum(self.by_day.values())


def stages_of(planned: Sequence[Stage], start: str | None) -> list[Stage]:
    """With any --start as the last. It corrects a start that was only taken for granted."""
    known = [stage for stage in planned if stage.start_was_given or len(planned) > 1]
    if start is None:
        return list(planned)
    if known and known[-1].start_was_given and seconds_of(start) < (known[-1].seconds or 0):
        raise InputError(
            f"--start {start} is before {known[-1].start}, when these arms took effect. Give a "
            f"later one, or {_CORRECT_IT}."
        )
    return [*known, Stage({}, "", start, start_was_given=True)]


def cut_into_periods(
    rows: DataFrame, dated: Mapping[str, str], stages: Sequence[Stage], settings: AnalysisSettings
) -> tuple[DataFrame, Calendar, dict[str, Any]]:
    """The rows with any `PERIOD`, what those are, and what the summary says of them.

    `dated` has the columns of dates, each with its name in the user's table. No row is dropped, as
    any may hold a node's covariates and segments.
    """
    dating = _find_dating(rows, dated, stages, settings) if dated else None
    if dating is None:
        for name in filter(settings.has, ("start", "end")):
            raise InputError(f"--{name} needs the rows' dates. Name their column with --time.")
        return rows, Calendar(), {}
    stage, is_ramp = stages[-1], len(stages) > 1
    if not (dating.before or dating.later or settings.is_dated):
        return rows, Calendar(), {}
    if not _is_start_credible(dating, stage, is_ramp=is_ramp):
        return rows, Calendar(), {}
    _require_dates(dating, stage, settings)
    uses_time = settings.is_dated and settings.are_events
    spans = _list_spans(dating.by_day, stage) if uses_time else ()
    calendar = Calendar(spans if spans[1:] else (), uses_time and dating.untouched > 0)
    seconds, (first, start, end) = F.col(SECONDS), _borders(stages, settings)
    current = F.lit(0)
    for span in calendar.spans:  # it starts at the week whose number is its period
        current = F.when(seconds >= start + 7 * DAY * span.period, span.period).otherwise(current)
    period = (
        F.when(seconds.isNull(), calendar.current[0])
        .when(last_second(seconds) < first, BEFORE if calendar.has_before else LEFT_OUT)
        .when((seconds < start) | (seconds >= end), LEFT_OUT)
        .otherwise(current)
    )
    rows = dating.rows.withColumn(PERIOD, period).drop(SECONDS, *dated)
    return rows, calendar, _account_for(dating, calendar, stages)


def _borders(stages: Sequence[Stage], settings: AnalysisSettings) -> tuple[int, int, int]:
    """When the first stage began, if that is known; when the last did; and when it ended."""
    starts, end = [stage.seconds for stage in stages], settings.times[1]
    first = min(-(2**62) if each is None else each for each in starts)
    return int(first), int(starts[-1] or 0), 2**62 if end is None else int(seconds_of(end))


def _find_dating(
    rows: DataFrame, dated: Mapping[str, str], stages: Sequence[Stage], settings: AnalysisSettings
) -> _Dating | None:
    stage, is_ramp = stages[-1], len(stages) > 1
    rows, dated = _join_date_parts(rows, dated)
    sure, doubtful = _sort_columns(rows, dated, settings)
    if (start := stage.seconds) is None:
        if settings.has("time") or settings.has("end") or (is_ramp and sure):
            raise InputError(
                f"The rows have a {dated[[*sure, *dated][0]]!r}, but this run does not say when "
                f"its last stage began. Give --start, or {_CORRECT_IT}. If every row is from that "
                "stage, pass --time none."
            )
        return None
    # Nothing was asked of an experiment that was never ramped or dated, so its odd dates may pass.
    is_strict = is_ramp or stage.start_was_given or settings.has("time") or settings.has("end")
    border = None if settings.has("time") or settings.has("end") else start

    def date_by(name: str) -> _Dating:
        times = Times(rows, name, f"The column {dated[name]!r}", is_strict and name in sure)
        return _count_sides(times.with_seconds(SECONDS, border), dated[name], stages, settings)

    found = [date_by(name) for name in sure]
    rivals = map(date_by, doubtful if is_ramp and not sure else ())
    if spanning := [rival for rival in rivals if rival.before and rival.since]:
        raise _which_column_error(spanning, stage)
    if len({(each.before, each.since) for each in found}) > 1:
        raise _which_column_error(found, stage)
    return next(iter(found), None)


def _require_dates(dating: _Dating, stage: Stage, settings: AnalysisSettings) -> None:
    if not dating.undated:
        return
    values = (
        column(name).cast("double") for name in (*settings.sources, settings.triggered) if name
    )
    has_outcome = fold(or_, (F.nanvl(value, F.lit(0.0)) != 0 for value in values))
    if undated := count_rows(dating.rows.where(F.col(SECONDS).isNull() & has_outcome)):
        raise InputError(
            f"{format_count(undated, 'row has', 'rows have')} an outcome but no {dating.title!r}, "
            f"and only those from {stage.start} on belong to the experiment. Fill the dates "
            "in, or remove those rows."
        )


def _list_spans(by_day: Mapping[int, int], stage: Stage) -> tuple[Span, ...]:
    """Those that have rows. Each one's period is the number of its first week."""
    weeks = -(-len({day // 7 for day in by_day}) // _MOST_SPANS)
    first_day, days = date.fromisoformat(str(stage.start)[:10]), max(by_day) + 1
    return tuple(
        Span(week, str(first_day + timedelta(7 * week)), min(7 * weeks, days - 7 * week))
        for week in sorted({day // (7 * weeks) * weeks for day in by_day})
    )


def _account_for(dating: _Dating, calendar: Calendar, stages: Sequence[Stage]) -> dict[str, Any]:
    """Warn of the rows that are left out."""
    stage, done = stages[-1], dict[str, Any]()
    done["dates"] = {"column": dating.title, "start": stage.start, "days": max(dating.by_day) + 1}
    if calendar.has_before:
        done["covariate_rows"] = dating.untouched
    if earlier := dating.before - dating.untouched * calendar.has_before:
        done["earlier_rows"] = {"column": dating.title, "rows": earlier}
        what = "last stage of the ramp" if stages[1:] and stage.arms else "experiment"
        progress.warn(
            f"{format_count(earlier, 'row has', 'rows have')} a {dating.title!r} before "
            f"{stage.start}, when the {what} began. Such rows were left out."
        )
    if not (stage.start_was_given or stages[1:] or dating.before):
        progress.warn(
            f"Every row counts as an outcome, as the arms were drawn on {stage.start}. If the "
            "experiment began later, give --start."
        )
    return done | ({"later_rows": dating.later} if dating.later else {})


def _join_date_parts(
    rows: DataFrame, dated: Mapping[str, str]
) -> tuple[DataFrame, Mapping[str, str]]:
    """Make one column of a year, a month and a day, as a lake's folders often give them."""
    by_title = {names.plain(title): name for name, title in dated.items()}
    if not by_title.keys() >= set(DATE_PARTS):
        return rows, dated
    parts = [by_title[part] for part in DATE_PARTS]
    rest = {name: title for name, title in dated.items() if name not in parts}
    if any(map(names_the_rows_time, rest.values())):
        return rows, rest
    day = F.concat_ws("-", *(F.col(name).cast("string") for name in parts))
    return rows.withColumn("_date", day), rest | {"_date": "date"}


def _sort_columns(
    rows: DataFrame, dated: Mapping[str, str], settings: AnalysisSettings
) -> tuple[list[str], list[str]]:
    """The columns that surely date the rows, and those that may instead be about the users."""
    named = [name for name in dated if settings.has("time") or names_the_rows_time(dated[name])]
    if len(named) == len(dated):
        return named, []
    varying = vary_within_ids(rows, list(dated)) if settings.are_events else None
    if varying is None:
        return named, [name for name in dated if name not in named]
    return named or varying, []


def _count_sides(
    rows: DataFrame, title: str, stages: Sequence[Stage], settings: AnalysisSettings
) -> _Dating:
    seconds, (first, start, end) = F.col(SECONDS), _borders(stages, settings)
    if end <= start:
        raise InputError(f"--end must be after {stages[-1].start}, when the outcomes start.")
    untouched, earlier, later, undated = range(-4, 0)
    day = (
        F.when(seconds.isNull(), undated)
        .when(last_second(seconds) < first, untouched)
        .when(seconds < start, earlier)
        .when(seconds >= end, later)
        .otherwise(F.floor((seconds - start) / DAY))
    )
    counts = {int(at): int(n) for at, n in rows.groupBy(day.alias("day")).count().collect()}
    untouched, earlier, later, undated = (counts.pop(at, 0) for at in range(-4, 0))
    return _Dating(title, rows, untouched, untouched + earlier, counts, later, undated)


def _is_start_credible(dating: _Dating, stage: Stage, *, is_ramp: bool) -> bool:
    """Unless it was given, the start is just the day of the run, which may have drawn old arms."""
    is_assumed = not stage.start_was_given and not is_ramp
    if any(dating.by_day) or (dating.since and not (is_assumed and dating.before)):
        return True
    if is_assumed and not dating.since and not dating.later:
        progress.warn(
            f"Every {dating.title!r} is before {stage.start}, when the arms were drawn. So they "
            "were taken to have been in use already, and all the rows count."
        )
        return False
    rows = "but those of that day" if dating.since else ""
    or_later = ", or from after --end" if dating.later else ""
    raise InputError(
        f"The {'last stage' if is_ramp else 'experiment'} began on {stage.start}, and by their "
        f"{dating.title!r} {f'all the rows {rows}'.strip()} are from before that{or_later}. "
        f"Wait for later outcomes. If it began earlier, {_CORRECT_IT}."
    )


def _which_column_error(found: Sequence[_Dating], stage: Stage) -> InputError:
    listed = " or ".join(repr(dating.title) for dating in found)
    return InputError(
        f"Only outcomes from {stage.start} on count, and the rows' dates could be in {listed}. "
        "Name their column with --time, or give --time none if the rows have no dates."
    )
