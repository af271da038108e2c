"""The periods of a switchback, and which of them mirror each other.

A period's mirror has the opposite arms. It is as like it as the schedule's length allows: at the
same time of the week, or else of the day, or else the very next. Periods are equal lengths of real
time, so none is lost or repeated when the clocks change.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from typing import Any

from netexp_spark.experiment.periods import DAY
from netexp_spark.experiment.plan.stages import seconds_of
from netexp_spark.runtime.errors import InputError

AUTO = "auto"
MOST_CLUSTERS, MOST_UNITS = 500, 100_000  # a unit is one cluster in one period
_SECONDS_IN = {"w": 7 * DAY, "d": DAY, "h": 3600, "m": 60}
_LENGTH = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(w|weeks?|d|days?|h|hours?|m|mins?|minutes?)")


def parse_length(length: str | timedelta, flag: str, *, may_be_zero: bool = False) -> int:
    """In seconds, from a text such as 6h."""
    seconds = length.total_seconds() if isinstance(length, timedelta) else -1
    if found := _LENGTH.fullmatch(str(length).strip()):
        seconds = round(float(found[1]) * _SECONDS_IN[found[2][0]])
    seconds = 0 if str(length) == "0" else seconds
    if seconds % 60 or not (0 if may_be_zero else 60) <= seconds <= 366 * DAY:
        raise InputError(
            f"{flag} must be whole minutes, hours or days, such as 30m, 6h or 2d, not {length!r}."
        )
    return int(seconds)


def name_length(seconds: int) -> str:
    unit = next(unit for unit in "dhm" if seconds % _SECONDS_IN[unit] == 0)
    return f"{seconds // _SECONDS_IN[unit]}{unit}" if seconds else "0"


@dataclass(frozen=True)
class Timetable:
    start: str  # in ISO 8601
    seconds: int  # in each period
    stretches: tuple[int, ...] = ()  # the periods that were drawn at first, and by each extension

    @classmethod
    def in_summary(cls, summary: Mapping[str, Any]) -> "Timetable | None":
        found = summary.get("timetable")
        return found and cls(found["start"], found["seconds"], tuple(found["stretches"]))

    @property
    def periods(self) -> int:
        return sum(self.stretches)

    @property
    def every(self) -> str:
        return name_length(self.seconds)

    @property
    def cycles(self) -> list[int]:
        """After how many periods the time of the week comes round again, that of the day, and 1."""
        return [math.lcm(self.seconds, days * DAY) // self.seconds for days in (7, 1)] + [1]

    def begins(self, period: int) -> int:
        """In seconds since 1970."""
        return int(seconds_of(self.start)) + period * self.seconds

    def moment_of(self, period: int) -> datetime:
        """When it begins, on the clock of `start`."""
        return datetime.fromisoformat(self.start) + timedelta(seconds=period * self.seconds)

    def name_start(self, period: int) -> str:
        moment = self.moment_of(period)
        return moment.isoformat(timespec="seconds" if moment.second else "minutes")

    @property
    def zone(self) -> str:
        return str(datetime.fromisoformat(self.start).tzinfo or timezone.utc)

    def until(self, end: str) -> "Timetable":
        """With as many more periods as reach `end`."""
        periods, rest = divmod(int(seconds_of(end)) - self.begins(0), self.seconds)
        if periods < max(1, self.periods):
            raise InputError(
                f"--end must be {self.name_start(max(1, self.periods))} or later, as "
                + ("a schedule can only grow." if self.periods else "the first period ends then.")
            )
        if rest:
            raise InputError(
                f"--end {end} is in the middle of a period of {self.every}. Give "
                f"{self.name_start(periods)} or {self.name_start(periods + 1)}."
            )
        added = periods - self.periods
        return replace(self, stretches=(*self.stretches, added)) if added else self

    def require_room(self, clusters: int) -> None:
        if clusters > MOST_CLUSTERS or clusters * self.periods > MOST_UNITS:
            raise InputError(
                f"A switchback takes at most {MOST_CLUSTERS} clusters, and {MOST_UNITS:,} clusters "
                f"times periods. This has {clusters:,} clusters and {self.periods:,} periods. Use "
                "fewer clusters, or longer periods."
            )

    def list_originals(self) -> list[int]:
        """For each period, the earlier one that it mirrors, or else itself."""
        originals: list[int] = []
        for stretch in self.stretches:
            end = len(originals) + stretch
            for cycle in self.cycles:
                while end - len(originals) >= 2 * cycle:
                    originals += 2 * list(range(len(originals), len(originals) + cycle))
            originals += range(len(originals), end)
        return originals
