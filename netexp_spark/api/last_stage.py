"""Keeping only the outcomes from an experiment's last stage, where the rows have dates.

Before it, some nodes had another arm, or none. Their rows would water the effect down.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import column
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.plan.stages import Stage
from netexp_spark.io import names
from netexp_spark.io.guess.times import DATE_PARTS, names_the_rows_time, vary_within_ids
from netexp_spark.io.times import DAY, Times
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_SECONDS = "_seconds"
_CORRECT_IT = "record the real start with `netexp assign RUN --previous RUN --start TIME`"


@dataclass(frozen=True)
class _Dating:
    """How one column's dates fall about the start of the last stage."""

    title: str
    rows: DataFrame  # with their seconds
    before: int
    since: int
    after_first_day: int
    undated: int  # rows that have an outcome


def keep_last_stage(
    rows: DataFrame, dated: Mapping[str, str], stages: Sequence[Stage], settings: AnalysisSettings
) -> tuple[DataFrame, dict[str, Any]]:
    """The rows without the outcomes from before that stage, and what the summary says of them.

    `dated` has the columns of dates, each with its name in the user's table. An earlier row stays,
    with its outcomes empty, as it may hold a node's covariates and segments.
    """
    stage, is_ramp = stages[-1], len(stages) > 1
    if not dated:
        return rows, {}
    rows, dated = _join_date_parts(rows, dated)
    sure, doubtful = _sort_columns(rows, dated, settings)
    if (start := stage.seconds) is None:
        if settings.has("time") or (is_ramp and sure):
            raise InputError(
                f"The rows have a {dated[sure[0]]!r}, but this run does not say when its last "
                f"stage began. First {_CORRECT_IT}. If every row is from that stage, pass "
                "--time none."
            )
        return rows, {}
    # Nothing was asked of an experiment that was never ramped or dated, so its odd dates may pass.
    is_strict = is_ramp or stage.start_was_given or settings.has("time")
    outcomes = [name for name in settings.columns if name not in settings.covariates]

    def date_by(name: str) -> _Dating:
        times = Times(rows, name, f"The column {dated[name]!r}", is_strict and name in sure)
        return _count_sides(times, dated[name], start, outcomes)

    found = [date_by(name) for name in sure]
    rivals = map(date_by, doubtful if is_ramp and not sure else ())
    if spanning := [rival for rival in rivals if rival.before and rival.since]:
        raise _which_column_error(spanning, stage)
    if len({(each.before, each.since) for each in found}) > 1:
        raise _which_column_error(found, stage)
    if not found or not found[0].before:
        return rows, {}
    dating = found[0]
    if not _is_start_credible(dating, stage, is_ramp=is_ramp):
        return rows, {}
    if dating.undated:
        raise InputError(
            f"{dating.undated:,} rows have an outcome but no {dating.title!r}, and only those from "
            f"{stage.start} on belong to the experiment. Fill their dates in, or remove them."
        )
    progress.warn(
        f"{dating.before:,} rows have a {dating.title!r} before {stage.start}, when the "
        f"{'last stage of the ramp' if is_ramp else 'experiment'} began. They were left out."
    )
    is_current = F.coalesce(F.col(_SECONDS) >= start, F.lit(True))
    kept = dating.rows.select(
        *(
            F.when(is_current, column(name)).alias(name) if name in outcomes else column(name)
            for name in rows.columns
        )
    )
    return kept, {"earlier_rows": {"column": dating.title, "rows": dating.before}}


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
    varying = vary_within_ids(rows, list(dated)) if settings.has("aggregate") else None
    if varying is None:
        return named, [name for name in dated if name not in named]
    return named or varying, []


def _count_sides(times: Times, title: str, start: float, outcomes: Sequence[str]) -> _Dating:
    rows, seconds = times.with_seconds(_SECONDS, start), F.col(_SECONDS)
    has_outcome = reduce(or_, (F.coalesce(column(name), F.lit(0.0)) != 0 for name in outcomes))
    sides = (
        seconds < start,
        seconds >= start,
        seconds >= start + DAY,
        seconds.isNull() & has_outcome,
    )
    counts = rows.agg(*(F.count_if(F.coalesce(side, F.lit(False))) for side in sides)).collect()[0]
    return _Dating(title, rows, *map(int, counts))


def _is_start_credible(dating: _Dating, stage: Stage, *, is_ramp: bool) -> bool:
    """Unless it was given, the start is just the day of the run, which may have drawn old arms."""
    is_assumed = not stage.start_was_given and not is_ramp
    if dating.after_first_day or (dating.since and not is_assumed):
        return True
    if is_assumed and not dating.since:
        progress.warn(
            f"Every {dating.title!r} is before {stage.start}, when the arms were drawn. So they "
            "were taken to have been in use already, and all the rows count."
        )
        return False
    rows = "but those of that day" if dating.since else ""
    raise InputError(
        f"The {'last stage' if is_ramp else 'experiment'} began on {stage.start}, and by their "
        f"{dating.title!r} {f'all the rows {rows}'.strip()} are from before that. Wait for later "
        f"outcomes. If it began earlier, {_CORRECT_IT}."
    )


def _which_column_error(found: Sequence[_Dating], stage: Stage) -> InputError:
    listed = " or ".join(repr(dating.title) for dating in found)
    return InputError(
        f"Only outcomes from {stage.start} on count, and the rows' dates could be in {listed}. "
        "Name their column with --time, or give --time none if the rows have no dates."
    )
