"""Dates and times as people export them, turned into seconds since 1970.

A log has few different days. So the driver parses those, and the engine adds each row's time of
day. A time without a zone counts as UTC, whatever the machine's or the session's zone is.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import pyarrow as pa
from dateutil import parser
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.engine.session import engine_of
from netexp_spark.io.values import MISSING_LABELS
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

DAY = 86_400
_CLOCK = (
    r"[ T,]+([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,][0-9]+)?)?"
    r"(?: ?([AaPp][Mm]))?(?: ?(?:Z|UTC|GMT))?(?: ?([-+])([0-9]{2}):?([0-9]{2})?)?"
)
_YEAR_FIRST = r"[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|(19|20)[0-9]{2}[01][0-9][0-3][0-9]"
# With points and a short year, it is more often a version, such as 1.2.10.
_YEAR_LAST = r"([0-9]{1,2})[-/.]([0-9]{1,2})([-/.][0-9]{4}|[-/][0-9]{2})"
_WITH_MONTH_NAME = r"(?=.*[A-Za-z]{3})[A-Za-z ,.-]*[0-9]{1,4}[A-Za-z ,./-]+[0-9]{2,4}"
# Seconds since 1970, or thousandths, millionths or billionths of them, from 2001 to 2033.
_UNIX = r"^1[0-9]{9}([0-9]{3}){0,3}(\.[0-9]+)?$"
# A spreadsheet's days since 30 December 1899, from 2009 to 2036.
_SERIAL, _SERIAL_OF_1970 = r"^4[0-9]{4}(\.[0-9]+)?$", 25_569
_MOST_DAYS = 100_000


@dataclass(frozen=True)
class Times:
    """A column of times. `title` names it in messages."""

    rows: DataFrame
    name: str
    title: str
    is_strict: bool = True  # or else a value that is no date counts as missing

    def with_seconds(self, name: str, border: float | None) -> DataFrame:
        """The rows with one more column, which is null where the time is missing.

        Dates such as 03/04/2027 are refused if it matters on which side of `border` they fall.
        Without a border, it always matters.
        """
        value, kind = F.col(self.name), self.rows.schema[self.name].dataType
        if isinstance(kind, T.TimestampType):
            return self.rows.withColumn(name, value.cast("long"))
        if isinstance(kind, T.DateType | T.TimestampNTZType):
            day = F.datediff(value.cast("date"), F.lit("1970-01-01").cast("date")).cast("long")
            if isinstance(kind, T.DateType):
                return self.rows.withColumn(name, day * DAY)
            clock = 3600 * F.hour(value) + 60 * F.minute(value) + F.second(value)
            return self.rows.withColumn(name, day * DAY + clock)
        if isinstance(kind, T.FractionalType):
            number = F.nanvl(value.cast("double"), F.lit(None))
            # Of the numbers that are times, only a spreadsheet's has a fraction that matters.
            serial = F.round((number - _SERIAL_OF_1970) * DAY)
            value = F.when(number.between(40_000, 50_000), serial).otherwise(number).cast("long")
        text = F.trim(value.cast("string"))
        text = F.when(~text.isin("", "NaT", *MISSING_LABELS), text)
        is_unix, is_serial = text.rlike(_UNIX), text.rlike(_SERIAL)
        rows = self.rows.withColumn(
            "_day", F.when(~is_unix & ~is_serial, F.regexp_replace(text, _CLOCK, ""))
        )
        found = rows.select("_day").dropna().distinct().limit(_MOST_DAYS).collect()
        days = sorted(day for (day,) in found)
        midnights = {
            "_day": pa.array(days, pa.string()),
            "_midnight": pa.array(self._parse_days(days, border), pa.int64()),
        }
        rows = rows.join(
            F.broadcast(engine_of(rows).from_driver(pa.table(midnights))), "_day", "left"
        )
        unix = F.when(is_unix, F.substring(text, 1, 10)).cast("long")
        serial = F.round((F.when(is_serial, text).cast("double") - _SERIAL_OF_1970) * DAY)
        seconds = F.coalesce(unix, serial.cast("long"), F.col("_midnight") + _time_of_day(text))
        return rows.withColumn(name, seconds).drop("_day", "_midnight")

    def find_zone(self) -> str | None:
        """The first time's offset, such as +01:00. It is empty for UTC, and None if not given."""
        value, kind = F.col(self.name), self.rows.schema[self.name].dataType
        if not isinstance(kind, T.StringType):
            return None if isinstance(kind, T.DateType | T.TimestampNTZType) else ""
        first = self.rows.select(value).where(value.contains(":")).first()
        clock = re.search(_CLOCK, first[0]) if first else None
        if clock and clock[5] and int(clock[6]) + int(clock[7] or 0):
            return f"{clock[5]}{clock[6]}:{clock[7] or '00'}"
        return "" if not clock or re.search("Z|UTC|GMT|[-+]", clock[0]) else None

    def _parse_days(self, days: Sequence[str], border: float | None) -> Sequence[int | None]:
        readings = [[_parse_day(day, day_first=first) for day in days] for first in (True, False)]
        possible = [[at for at in reading if at is not None] for reading in readings]
        possible = [reading for reading in possible if len(reading) == len(days)]
        if not possible:
            nearest = min(readings, key=lambda reading: reading.count(None))
            if not self.is_strict:
                return nearest
            raise InputError(
                f"{self.title} has {days[nearest.index(None)][:40]!r}, which is not a date, or is "
                "not written like the others. Write them as 2027-01-04 or 2027-01-04T09:30+01:00."
            )
        for day, one, other in zip(days, possible[0], possible[-1], strict=True):
            early, late = sorted((one, other))
            if one != other and (border is None or early - DAY < border < late + 2 * DAY):
                raise InputError(
                    f"{self.title} has {day!r}, in which the day or the month could come first. "
                    "Write the dates with the year first, as 2027-01-04."
                )
        return possible[0]


def require_dated(title: str, undated: int) -> None:
    if undated:
        raise InputError(
            f"{title} is empty in {format_count(undated, 'row')}. Fill in or remove such rows."
        )


def last_second(seconds: Column) -> Column:
    """The latest that a row may be from, as a date alone stands for any time in its day."""
    return F.when(seconds % DAY == 0, seconds + (DAY - 1)).otherwise(seconds)


def looks_like_time(text: str, *, may_be_number: bool) -> bool:
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        whole = text.partition(".")[0]
        return may_be_number and any(
            re.fullmatch(form, whole) for form in (_UNIX, _SERIAL, _YEAR_FIRST)
        )
    day = re.sub(_CLOCK, "", text.strip())
    return any(_parse_day(day, day_first=first) is not None for first in (True, False))


def _parse_day(day: str, *, day_first: bool) -> int | None:
    """Its midnight, in seconds since 1970, or None if it cannot be read in this order."""
    year_last, is_iso = re.fullmatch(_YEAR_LAST, day), re.fullmatch(_YEAR_FIRST, day)
    if not (year_last or is_iso or re.fullmatch(_WITH_MONTH_NAME, day)):
        return None
    if year_last and int(year_last[2 if day_first else 1]) > 12:
        return None  # dateutil would swap the two
    try:
        moment = parser.parse(day, dayfirst=day_first and not is_iso, ignoretz=True)
    except (ValueError, OverflowError):
        return None
    return (moment - datetime(1970, 1, 1)).days * DAY


def _time_of_day(text: Column) -> Column:
    """In seconds from midnight UTC. It is 0 for a date alone."""

    def part(group: int) -> Column:
        return F.regexp_extract(text, _CLOCK, group)

    def number(group: int) -> Column:
        return F.concat(F.lit("0"), part(group)).cast("long")

    half = F.lower(part(4))
    hour = F.when(half == "", number(1)).otherwise(
        number(1) % 12 + 12 * (half == "pm").cast("long")
    )
    ahead = F.when(part(5) == "-", -1).otherwise(1) * (3600 * number(6) + 60 * number(7))
    return F.when(text.contains(":"), 3600 * hour + 60 * number(2) + number(3) - ahead).otherwise(0)
