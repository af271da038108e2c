"""Drawing long sequences from a power law, as tallies, so that a billion draws cost little."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.tally import Tally

_DRAWN_SINGLY = 2**20  # the last draws are made one by one, so that their sum can be adjusted
_MOST_ROUNDS = 200


@dataclass(frozen=True)
class PowerLaw:
    """Each whole x from `low` to `high` has a chance in proportion to x^−exponent."""

    exponent: float
    low: int
    high: int

    @cached_property
    def values(self) -> Ints:
        return np.arange(self.low, self.high + 1)

    @cached_property
    def chances(self) -> Floats:
        weights = (self.values / self.low) ** -float(self.exponent)
        return weights / weights.sum()

    @property
    def mean(self) -> float:
        return float(self.chances @ self.values)

    def can_sum_to(self, total: int) -> bool:
        return -(-total // self.high) <= total // self.low

    def draw(
        self, count: int, random: np.random.Generator, fitting: Callable[[int], int] = int
    ) -> Tally:
        """Draw `count` values.

        `fitting` turns their sum into a nearby one that is wanted, such as an even one. The last
        draws are changed to meet it, as far as the bounds allow.
        """
        bulk = self._bulk(max(0, count - _DRAWN_SINGLY), random)
        last = random.choice(self.values, count - len(bulk), p=self.chances)
        return bulk + Tally.of(
            self._adjust_sum(last, fitting(bulk.total + int(last.sum())) - bulk.total)
        )

    def draw_summing_to(self, total: int, random: np.random.Generator) -> Tally:
        """Draw as many values as make up the total. Check it with `can_sum_to` first."""
        bulk = self._bulk(0, random)
        for _ in range(_MOST_ROUNDS):
            expected = int((total - bulk.total) / self.mean)
            if expected <= _DRAWN_SINGLY:
                break
            more = bulk + self._bulk(expected // 2, random)
            if more.total < total and self.can_sum_to(total - more.total):
                bulk = more
        rest = total - bulk.total
        fewest, most = -(-rest // self.high), rest // self.low
        drawn = random.choice(self.values, min(most, 8 * _DRAWN_SINGLY), p=self.chances)
        count = int(np.searchsorted(np.cumsum(drawn), rest)) + 1
        last = np.resize(drawn, min(max(count, fewest), most))
        return bulk + Tally.of(self._adjust_sum(last, rest))

    def _bulk(self, count: int, random: np.random.Generator) -> Tally:
        return Tally.of(self.values, random.multinomial(count, self.chances))

    def _adjust_sum(self, drawn: Ints, total: int) -> Ints:
        """Change the last draws, as few as the bounds allow, so that all sum to `total`."""
        change = total - int(drawn.sum())
        room = (self.high - drawn if change > 0 else drawn - self.low)[::-1]
        taken = np.diff(np.minimum(np.cumsum(room), abs(change)), prepend=0)
        return drawn + np.sign(change) * taken[::-1]
