"""An estimate and its interval as one strip of a table. Strips fit any width, and hold no text."""

from typing import NamedTuple


class Strip(NamedTuple):
    """Places are in percent of the width. Whatever lies beyond an edge is at that edge."""

    zero: float
    point: float
    low: float
    high: float
    is_point_beyond: bool
    open_ends: tuple[bool, bool]  # whether the interval runs past each edge
    barred: tuple[float, float] | None  # where a guardrail is broken


class Ruler(NamedTuple):
    """The values at the two edges, which the strips of one table share."""

    left: float
    right: float

    @classmethod
    def around(cls, shown: list[float], wanted: list[float], room: float) -> "Ruler":
        """It holds 0 and `shown`, and `wanted` as far as `room` times their spread beyond those."""
        low, high = min(0, *shown), max(0, *shown)
        reach = room * (high - low)
        low, high = max(min(low, *wanted), low - reach), min(max(high, *wanted), high + reach)
        padding = 0.06 * (high - low) or 1
        return cls(low - padding, high + padding)

    def strip(self, estimate: float, low: float, high: float, limit: float | None = None) -> Strip:
        """`limit` is the harm that a guardrail allows."""
        barred = None
        if limit is not None:
            barred = (self._place(limit), 100.0) if limit > 0 else (0.0, self._place(limit))
        zero, point, start, end = map(self._place, (0, estimate, low, high))
        is_beyond, open_ends = (
            not self.left <= estimate <= self.right,
            (low < self.left, high > self.right),
        )
        return Strip(zero, point, start, end, is_beyond, open_ends, barred)

    def _place(self, value: float) -> float:
        return round(100 * min(1, max(0, (value - self.left) / (self.right - self.left))), 2)
