"""The periods into which a dated log is cut."""

from dataclasses import dataclass
from typing import NamedTuple

DAY = 86_400
SECONDS = "_seconds"  # the column with each row's time, since 1970
PERIOD = "_period"  # the column with each row's. Those that hold outcomes count from 0.
BEFORE = -2  # any stage, so that no arm can have touched the row
LEFT_OUT = -1  # such as an earlier stage of a ramp


class Span(NamedTuple):
    """Some days in a row, usually a week."""

    period: int
    first_day: str
    days: int


@dataclass(frozen=True)
class Calendar:
    spans: tuple[Span, ...] = ()  # none, if the outcomes are all in the period 0
    has_before: bool = False
    is_pooled: bool = False  # the rows are combined by a switchback's spell, and not by node

    @property
    def current(self) -> tuple[int, ...]:
        """The periods of the outcomes."""
        return tuple(span.period for span in self.spans) or (0,)
