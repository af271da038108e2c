"""Combining a log's rows into one for each node, in one pass however many measures there are.

The rows are first added up by node and period. Every measure is then made from those few sums.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Literal, NamedTuple, cast

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.engine.frames import column, materialise, release
from netexp_spark.experiment.measurements import as_measurements
from netexp_spark.experiment.metrics import TOTALS, Metric
from netexp_spark.experiment.periods import PERIOD
from netexp_spark.graph.ids import id_column
from netexp_spark.runtime.errors import InputError

_LIMB = 2.0**30  # a sum of 8 billion whole numbers below this fits in 64 bits
_FINE_ENOUGH = 2.0**-7  # below this, three limbs that start at 1 keep fewer digits than a float

# `above` counts the values over a threshold, `any` is 1 if there is a value, and `only` takes the
# one value that all the rows must agree on.
Aggregate = Literal["sum", "mean", "max", "count", "above", "any", "only"]


@dataclass(frozen=True)
class Measure:
    """A number for each node, made from one column of its rows. Gaps are passed over."""

    title: str  # as the user knows it
    source: str
    aggregate: Aggregate = "only"
    periods: tuple[int, ...] | None = None  # by default all
    is_zero_if_missing: bool = False
    threshold: float = 0.0
    cap: float | None = None
    per: str | None = None  # a numerator's denominator, with which it is capped


class _Part(NamedTuple):
    """What is added up for each node and period."""

    kind: Literal["sum", "count", "above", "min", "max", "size"]
    source: str
    threshold: float = 0.0


def measure_metric(metric: Metric, periods: tuple[int, ...]) -> list[Measure]:
    """Its column, and any denominator."""
    aggregate = cast(Aggregate, metric.aggregate or "only")
    top = Measure(metric.name, metric.source, aggregate, periods, metric.is_zero_if_missing)
    top = replace(top, cap=metric.cap)
    if (below := metric.denominator) is None:
        return [top]
    return [replace(top, per=below), replace(top, title=below, source=below)]


def measure_earlier(outcomes: Sequence[Measure], periods: tuple[int, ...]) -> list[Measure]:
    """The same from before the experiment. A mean of no rows is missing, and gets a flag."""
    found = []
    for outcome in outcomes:
        is_zero = outcome.is_zero_if_missing or outcome.aggregate in TOTALS
        title = f"{outcome.title} before the start"
        found.append(replace(outcome, title=title, periods=periods, is_zero_if_missing=is_zero))
        if not is_zero:
            found.append(Measure(f"having any {title}", outcome.source, "any", periods, True))
    return found


def combine_events(rows: DataFrame, measures: Sequence[Measure]) -> tuple[DataFrame, int]:
    """(id, v0, v1, …) for the measures, without their zeros and caps; and the number of rows.

    A sum needs the size of its column's values. That is first taken to be an everyday one, and
    only a column that proves otherwise costs a second pass.
    """
    summed = list(dict.fromkeys(m.source for m in measures if m.aggregate in ("sum", "mean")))
    single = [at for at, measure in enumerate(measures) if measure.aggregate == "only"]
    units: dict[str, float] = {}
    while True:
        table = materialise(_Query(rows, units).combine(measures, summed))
        events, *found = table.agg(
            F.sum("events"),
            *(F.max(f"size{at}") for at in range(len(summed))),
            *(F.min(F.when(F.col(f"varies{at}"), F.col("id"))) for at in single),
        ).collect()[0]
        for at, node in zip(single, found[len(summed) :], strict=True):
            if node is not None:
                raise _varies_error(measures[at], node)
        wanted = {
            source: _unit_for(source, size) for source, size in zip(summed, found, strict=False)
        }
        if units or all(unit == 1 for unit in wanted.values()):
            return table.select("id", *(f"v{at}" for at in range(len(measures)))), int(events or 0)
        release(table)
        units = wanted


def _unit_for(source: str, largest: float | None) -> float:
    if not largest or _FINE_ENOUGH <= largest < _LIMB:
        return 1.0
    if not largest <= 1e150:
        raise InputError(f"The column {source!r} has infinite values. Mend it, or choose another.")
    return float(2.0 ** max(-900, math.frexp(largest)[1]) / _LIMB)


def _varies_error(measure: Measure, node: object) -> InputError:
    remedy = "Give the metric an aggregate, such as sum, or a quantile."
    if measure.periods is None:
        remedy = (
            "A covariate or segment must date from before the experiment, so give each node one "
            "value."
        )
    return InputError(f"{measure.title!r} differs between the rows of the id {node!r}. {remedy}")


class _Query:
    """Collects the aggregates of both steps, so that each is worked out only once."""

    def __init__(self, rows: DataFrame, units: Mapping[str, float]) -> None:
        self._rows, self._units, self._is_dated = rows, units, PERIOD in rows.columns
        self._parts: dict[_Part, str] = {}
        self._merged: dict[tuple[_Part, tuple[int, ...] | None], str] = {}

    def combine(self, measures: Sequence[Measure], summed: Sequence[str]) -> DataFrame:
        made = {f"v{at}": self._value(m).cast("double") for at, m in enumerate(measures)}
        made |= {
            f"size{at}": self._over(_Part("size", name), None) for at, name in enumerate(summed)
        }
        for at, measure in enumerate(measures):
            if measure.aggregate == "only":
                least = self._over(_Part("min", measure.source), measure.periods)
                made[f"varies{at}"] = least != made[f"v{at}"]
        return self._by_node().select("id", "events", *(c.alias(name) for name, c in made.items()))

    def _value(self, measure: Measure) -> Column:
        source, periods = measure.source, measure.periods
        if measure.aggregate in ("max", "only"):
            return self._over(_Part("max", source), periods)
        if measure.aggregate == "above":
            return F.coalesce(
                self._over(_Part("above", source, measure.threshold), periods), F.lit(0)
            )
        if measure.aggregate == "sum":
            return self._total(source, periods or (0,))
        count = F.coalesce(self._over(_Part("count", source), periods), F.lit(0))
        if measure.aggregate == "mean":
            return self._total(source, periods or (0,)) / F.greatest(count, F.lit(1))
        return count if measure.aggregate == "count" else F.least(count, F.lit(1))

    def _total(self, source: str, periods: Sequence[int]) -> Column:
        """The periods' sums are floats, so they are added in a fixed order."""
        sums = [self._over(_Part("sum", source), (period,)) for period in periods]
        if len(sums) == 1:
            return sums[0]
        total = reduce(add, (F.coalesce(each, F.lit(0.0)) for each in sums))
        return F.when(F.coalesce(*sums).isNotNull(), total)

    def _over(self, part: _Part, periods: tuple[int, ...] | None) -> Column:
        name = self._parts.setdefault(part, f"part{len(self._parts)}")
        if self._is_dated:
            name = self._merged.setdefault((part, periods), f"merged{len(self._merged)}")
        return F.col(name)

    def _by_node(self) -> DataFrame:
        rows, keys = self._rows, ["id", *[PERIOD] * self._is_dated]
        sources = list(dict.fromkeys(part.source for part in self._parts))
        types = [field.dataType for field in rows.select(*map(column, sources)).schema]
        are_whole = [isinstance(kind, T.IntegralType | T.BooleanType) for kind in types]
        values = (each.alias(f"s{at}") for at, each in enumerate(as_measurements(rows, sources)))
        rows = rows.select(id_column(rows, "id").alias("id"), *keys[1:], *values)

        def add_up(part: _Part) -> Column:
            value = F.col(f"s{(at := sources.index(part.source))}")
            if part.kind == "sum":
                unit = self._units.get(part.source, 1.0)
                return _sum_in_any_order(value, unit, 1 if are_whole[at] and unit == 1 else 3)
            if part.kind == "above":
                return F.count(F.when(value > part.threshold, 1))
            if part.kind == "size":
                return F.max(F.abs(value))
            return {"count": F.count, "min": F.min, "max": F.max}[part.kind](value)

        def merge(part: _Part, periods: tuple[int, ...] | None) -> Column:
            value = F.col(self._parts[part])
            value = value if periods is None else F.when(F.col(PERIOD).isin(*periods), value)
            return {"count": F.sum, "above": F.sum, "min": F.min}.get(part.kind, F.max)(value)

        parts = (add_up(part).alias(name) for part, name in self._parts.items())
        by_period = rows.groupBy(*keys).agg(F.count("*").alias("events"), *parts)
        if not self._is_dated:
            return by_period
        merged = (merge(*key).alias(name) for key, name in self._merged.items())
        return by_period.groupBy("id").agg(F.sum("events").alias("events"), *merged)


def _sum_in_any_order(values: Column, unit: float, limbs: int) -> Column:
    """A sum of floats depends on the order of the rows, and a sum of integers does not.

    So each value is cut into integers of 30 bits, the first of which counts units. A value that is
    too large for those is left out, and its size then brings about another pass.
    """
    rest, sums = F.when(F.abs(values) < unit * _LIMB, values if unit == 1 else values / unit), []
    for _ in range(limbs):
        limb = rest.cast("long")
        sums.append(F.sum(limb).cast("double"))
        rest = (rest - limb.cast("double")) * _LIMB
    return reduce(lambda finer, coarser: finer / _LIMB + coarser, sums[::-1]) * unit
