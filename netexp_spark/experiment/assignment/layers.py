"""Layers, by which one clustering serves many experiments at once.

Source: Karrer and others (2021), on network experiments at scale.

A layer is a name and a clustering. Each cluster has a position in it, `draw(layer, cluster)`, and
an experiment takes the clusters in a range of positions, which is its traffic. Ranges that do not
overlap share no node. A range that no experiment takes is a holdout.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from netexp_spark.runtime.errors import InputError


class Traffic(NamedTuple):
    """The positions from `low` up to, but not including, `high`."""

    low: float = 0.0
    high: float = 1.0

    @property
    def share(self) -> float:
        return round(self.high - self.low, 12)

    def __str__(self) -> str:
        """In full, and without an exponent, so that `parse_traffic` gives the same ends back."""
        return "-".join(f"{Decimal(repr(end)).normalize():f}" for end in self)


def parse_traffic(traffic: str | Sequence[float]) -> Traffic:
    """From a pair of numbers, or from text such as 0-0.1 or 10-20%."""
    try:
        ends = traffic.split("-") if isinstance(traffic, str) else list(map(str, traffic))
        scale = 100 if any(end.strip().endswith("%") for end in ends) else 1
        low, high = (float(Fraction(end.strip().removesuffix("%")) / scale) for end in ends)
    except (TypeError, ValueError, ArithmeticError):
        low = high = math.nan
    if not 0 <= low < high <= 1:
        raise InputError(
            f"--traffic must be a range within 0 to 1, such as 0-0.1 or 10%-30%, not {traffic!r}."
        )
    return Traffic(low, high)
