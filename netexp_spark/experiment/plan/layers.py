"""Layers, by which one clustering serves many experiments at once.

Source: Karrer and others (2021), on network experiments at scale.

A layer is a name and a clustering. Each cluster has a position in it, `draw(layer, cluster)`, and
an experiment takes the clusters in a range of positions, which is its traffic. Ranges that do not
overlap share no node. A range that no experiment takes is a holdout.
"""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from netexp_spark.experiment.plan.arms import plain_spelling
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


class TakenRange(NamedTuple):
    """The part of a layer that the experiment with this salt takes."""

    layer: str
    salt: str
    traffic: Traffic


def take_range(taken: Iterable[TakenRange], wanted: TakenRange | None) -> tuple[TakenRange, ...]:
    """All the ranges, after refusing one that would share nodes with another experiment."""
    ranges = set(taken) | ({wanted} if wanted else set())
    # An experiment's traffic may have grown since an ancestor recorded it.
    ranges -= {part for part in ranges for whole in ranges if _is_inside(part, whole)}
    ordered = sorted(ranges, key=lambda taken: (taken.layer, taken.traffic, taken.salt))
    if wanted:
        _require_one_spelling(wanted.layer, {other.layer for other in ordered})
        _require_free(wanted, [other for other in ordered if other.layer == wanted.layer])
    return tuple(ordered)


def _require_one_spelling(layer: str, known: Iterable[str]) -> None:
    for other in sorted(known):
        if other != layer and plain_spelling(other) == plain_spelling(layer):
            raise InputError(
                f"These clusters have the layer {other!r}, and {layer!r} would be another, whose "
                "traffic overlaps it. Spell it as before."
            )


def _require_free(wanted: TakenRange, in_layer: Sequence[TakenRange]) -> None:
    low, high = wanted.traffic
    rivals = [other for other in in_layer if other.salt != wanted.salt]
    for other in rivals:
        if low < other.traffic.high and other.traffic.low < high:
            used = ", ".join(str(rival.traffic) for rival in rivals)
            raise InputError(
                f"--traffic {wanted.traffic} overlaps the {other.traffic} that the experiment "
                f"{other.salt!r} takes in the layer {other.layer!r}, so they would share nodes. "
                f"Take a range outside {used}. If that experiment has ended, give only the ids "
                "and clusters of its run, as in RUN/clusters.parquet."
            )


def _is_inside(part: TakenRange, whole: TakenRange) -> bool:
    is_within = whole.traffic.low <= part.traffic.low and part.traffic.high <= whole.traffic.high
    return part != whole and (part.layer, part.salt) == (whole.layer, whole.salt) and is_within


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
