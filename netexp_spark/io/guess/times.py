"""Which columns hold dates, and which of those date the rows and not the users."""

import re
from collections import Counter
from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.io import names
from netexp_spark.io.table import Table
from netexp_spark.io.times import looks_like_time

DATE_PARTS = ("year", "month", "day")

_MOST_VALUES_TRIED = 20
_YEAR = r"^20[0-9]{2}([01][0-9]|[-/_W])|[-/ ]20[0-9]{2}\b"
_EVENT_WORDS = {"at", "created", "occurred", "logged", "sent", "received", "epoch", "unix"}
_TIME_WORDS = {
    "date",
    "day",
    "time",
    "timestamp",
    "datetime",
    "ts",
    "dt",
    "ds",
    "week",
    "hour",
    "when",
}
_ROW_WORDS = {"event", "log", "logged", "activity", "metric", "report", "utc", "local", "of", "at"}


def find_dated_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """Those whose first values are mostly dates, and any that hold a date's three parts.

    A number is a date only if its name says so. With such a name, whatever has a year in it counts
    too, so that a spelling which cannot be read is refused and not passed over.
    """
    spare = [at for at in range(len(table.columns)) if at not in taken]
    found = []
    for at, values in table.first_values(spare).items() if spare else ():
        words = names.words_in(table.columns[at]) if table.has_names else []
        is_named = bool(_TIME_WORDS.intersection(words) or _EVENT_WORDS.intersection(words[-1:]))
        common = Counter(values).most_common(_MOST_VALUES_TRIED)
        dates = sum(
            count
            for text, count in common
            if looks_like_time(text, may_be_number=is_named)
            or (is_named and re.search(_YEAR, text))
        )
        if 2 * dates > sum(count for _, count in common) or (is_named and not values):
            found.append(at)
    parts = [at for at in map(table.position_if_any, DATE_PARTS) if at is not None and at in spare]
    return sorted({*found, *parts}) if len(parts) == len(DATE_PARTS) else found


def names_the_rows_time(name: str) -> bool:
    """Whether a name says only that, as `date` and `event_time` do, and `signup_date` does not."""
    words = set(names.words_in(name))
    return bool(words & _TIME_WORDS) and words <= _TIME_WORDS | _ROW_WORDS


def vary_within_ids(rows: DataFrame, columns: Sequence[str]) -> list[str] | None:
    """The columns that differ between the rows of some id. None if no id has several rows."""
    spreads = [F.coalesce(F.min(name) != F.max(name), F.lit(False)).alias(name) for name in columns]
    by_id = rows.groupBy("id").agg((F.count("*") > 1).alias("repeats"), *spreads)
    repeats, *vary = by_id.agg(*map(F.count_if, ("repeats", *columns))).collect()[0]
    return [name for name, count in zip(columns, vary, strict=True) if count] if repeats else None
