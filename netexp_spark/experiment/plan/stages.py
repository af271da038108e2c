"""The stages of an experiment. A new one starts whenever its shares or its traffic change.

Only outcomes from the last stage say what its arms do, so each stage records when it started.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, timezone

from netexp_spark.runtime.errors import InputError

_TIME = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)"
    r"(?:[ T](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?(?:(Z|UTC)|([-+])(\d\d):?(\d\d)?)?)?"
)


@dataclass(frozen=True)
class Stage:
    arms: dict[str, float]
    traffic: str
    start: str | None  # in ISO 8601, or None if the run that began it did not record that
    start_was_given: bool = False  # or else it is the day on which the arms were drawn

    @property
    def seconds(self) -> float | None:
        """Its start, since 1970. A time without a zone counts as UTC, here and in the outcomes."""
        return None if self.start is None else seconds_of(self.start)


def seconds_of(time: str) -> float:
    moment = datetime.fromisoformat(time)
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()


def parse_start(start: str | date, flag: str = "--start") -> str:
    """A date, or a date and a time, in ISO 8601."""
    found = _TIME.fullmatch(start.isoformat() if isinstance(start, date) else str(start).strip())
    try:
        if found is None:
            raise ValueError
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
        if found[4] is None:
            return date(year, month, day).isoformat()
        is_utc, sign, hours, minutes = found.groups()[6:]
        offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
        zone = timezone(-offset if sign == "-" else offset) if is_utc or sign else None
        return datetime(year, month, day, hour, minute, second, tzinfo=zone).isoformat()
    except ValueError:
        raise InputError(
            f"{flag} must be a date or a time, with the year first, such as 2027-01-04 or "
            f"2027-01-04T09:30+01:00, not {start!r}."
        ) from None


def with_stage(
    stages: Sequence[Stage], arms: dict[str, float], traffic: str, start: str | None
) -> tuple[Stage, ...]:
    """The stages after a run with these shares and traffic. `start` is None unless it was given.

    If nothing changes, the last stage goes on, and a `start` corrects when it began.
    """
    earlier = list(stages)
    if earlier and (earlier[-1].arms, earlier[-1].traffic) == (arms, traffic):
        if start is None:
            return tuple(stages)
        earlier.pop()
    stage = Stage(arms, traffic, start or date.today().isoformat(), start is not None)
    last = earlier[-1] if earlier else None
    if last and last.start_was_given and (stage.seconds or 0) < (last.seconds or 0):
        if start is not None:
            raise InputError(
                f"--start {start} is before {last.start}, when the stage before this one began. "
                "Give a later one."
            )
        stage = replace(stage, start=last.start)
    return (*earlier, stage)
