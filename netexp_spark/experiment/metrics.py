"""What is measured, and what each metric means for the decision."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, NamedTuple

from netexp_spark.runtime.errors import InputError, did_you_mean, require_choice, require_number

AGGREGATES = ("sum", "mean", "max", "count")
TOTALS = ("sum", "count")  # of no events, these are 0
GOAL, GUARDRAIL, OTHER = ROLES = ("goal", "guardrail", "other")
MISSING = ("drop", "zero")


class Amount(NamedTuple):
    """The size of an effect, as a user gives it."""

    size: float
    is_lift: bool  # it is a share of the control's mean

    @classmethod
    def parse(cls, given: object) -> "Amount | None":
        """From a number such as 0.2, or a percentage such as "3%". None unless it is above 0."""
        text = str(given).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            return None
        if not 0 < size < math.inf:
            return None
        return cls(size / 100, True) if text.endswith("%") else cls(size, False)


@dataclass(frozen=True)
class Metric:
    """One metric of an experiment, as a table in a file of metrics defines it.

    Args:
        name: what the results call it
        column: the outcomes' column, which is by default the name
        aggregate: how a node's events are combined: `sum`, `mean`, `max` or `count`
        denominator: the metric is then its column's total over this column's
        cap: the quantile of the nodes' values to which larger ones are lowered
        quantile: the metric is then this quantile of the rows, such as 0.95
        role: `goal`, `guardrail` or `other`
        better: `higher` or `lower`
        margin: the harm that a guardrail allows: a percentage such as "5%", or an amount
        missing: whether a node without a value counts as `zero`, or is left out (`drop`)

    Example:
        >>> import netexp_spark as ne
        >>> crashes = ne.Metric("crashes", role="guardrail", better="lower", margin="5%")
        >>> crashes.tolerance
        Amount(size=0.05, is_lift=True)
    """

    name: str
    column: str | None = None
    aggregate: Literal["sum", "mean", "max", "count"] | None = None
    denominator: str | None = None
    cap: float | None = None
    quantile: float | None = None
    role: Literal["goal", "guardrail", "other"] = "other"
    better: Literal["higher", "lower"] = "higher"
    margin: float | str | None = None
    missing: Literal["drop", "zero"] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A metric's name must be some text, not {self.name!r}.")
        try:
            self._check_values()
            self._check_together()
        except InputError as error:
            raise InputError(f"The metric {self.name!r}: {error}") from None

    @property
    def source(self) -> str:
        return self.name if self.column is None else self.column

    @property
    def sources(self) -> list[str]:
        """Its column, and any denominator."""
        return [self.source, *filter(None, [self.denominator])]

    @property
    def is_of_events(self) -> bool:
        return self.aggregate is not None or self.quantile is not None

    @property
    def is_zero_if_missing(self) -> bool:
        is_total = self.aggregate in TOTALS or self.quantile is not None
        return is_total if self.missing is None else self.missing == "zero"

    @property
    def direction(self) -> int:
        """The sign of a gain."""
        return 1 if self.better == "higher" else -1

    @property
    def tolerance(self) -> Amount | None:
        """A guardrail's margin."""
        return Amount.parse(self.margin)

    def require_poolable(self) -> None:
        """A switchback adds up a cluster's rows, whichever nodes they are of."""
        if not self.is_of_events:
            raise InputError(
                f"In a switchback, say how the rows of {self.name!r} are combined: give "
                "--aggregate sum, or the like."
            )
        if self.cap or self.aggregate == "max":
            raise InputError(
                f"A switchback adds up each cluster's rows, so {self.name!r} cannot have "
                f"{'a cap' if self.cap else 'the aggregate max'}. Use a total, a mean or a "
                f"quantile."
            )

    def _check_values(self) -> None:
        for key in ("column", "denominator"):
            if (name := getattr(self, key)) is not None and not (isinstance(name, str) and name):
                raise InputError(f"{key} must be the name of a column, in quotes, not {name!r}.")
        require_choice("role", self.role, ROLES)
        require_choice("better", self.better, ("higher", "lower"))
        for key, choices in (("aggregate", AGGREGATES), ("missing", MISSING)):
            if getattr(self, key) is not None:
                require_choice(key, getattr(self, key), choices)
        if self.cap is not None:
            require_number("cap", self.cap, least=0.5, most=1)
        if self.quantile is not None:
            require_number("quantile", self.quantile, least=0.0001, most=0.9999)
        if self.margin is not None and self.tolerance is None:
            raise InputError(
                'margin must be a percentage such as "5%", or an amount in the metric\'s units, '
                f"and above 0, not {self.margin!r}."
            )

    def _check_together(self) -> None:
        if self.role == GUARDRAIL and self.margin is None:
            raise InputError(
                "no experiment can show that a harm is exactly 0, so a guardrail needs a margin. "
                'Give the harm that you would accept, such as margin = "5%".'
            )
        if self.role != GUARDRAIL and self.margin is not None:
            raise InputError('only a guardrail has a margin. Set role = "guardrail", or remove it.')
        for key in ("aggregate", "denominator", "cap", "missing") if self.quantile else ():
            if getattr(self, key) is not None:
                raise InputError(f"a quantile is of the rows themselves. Remove its {key}.")
        if self.denominator == self.source:
            raise InputError("it cannot also be the denominator. Choose another column for that.")
        if self.denominator is not None and self.aggregate not in (None, *TOTALS):
            raise InputError("a ratio is a total over a total, so its aggregate is sum or count.")


AnyMetrics = str | os.PathLike[str] | Metric | Sequence[Metric] | Mapping[str, Any]


def parse_metrics(given: object) -> list[Metric]:
    """From some `Metric`s, or a mapping from names to keys, which may be under `metrics`."""
    if isinstance(given, Mapping):
        tables = given.get("metrics") if len(given) == 1 else None
        is_file = isinstance(tables, Mapping) and all(
            isinstance(t, Mapping) for t in tables.values()
        )
        given = [_metric_of(*entry) for entry in (given["metrics"] if is_file else given).items()]
    metrics: list[Any] = list(given) if isinstance(given, Sequence) else [given]
    if not metrics or not all(isinstance(metric, Metric) for metric in metrics):
        raise InputError(
            "metrics must be a file, some `Metric`s, or a mapping from each name to its keys, and "
            "hold at least one. To name some columns, use metric."
        )
    names = [metric.name for metric in metrics]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"Two metrics are named {name!r}. Rename one.")
    return metrics


def _metric_of(name: str, keys: object) -> Metric:
    if isinstance(keys, Metric):
        return replace(keys, name=name, column=keys.source)
    if not isinstance(keys, Mapping):
        raise InputError(
            f"The metric {name!r} is {keys!r}, and not a table of keys. Write it as [metrics.NAME]."
        )
    known = [field.name for field in fields(Metric)[1:]]
    for key in (key for key in keys if key not in known):
        remedy = did_you_mean(str(key), known, f"The keys are {', '.join(known)}.")
        raise InputError(f"The metric {name!r} has the unknown key {key!r}. {remedy}")
    return Metric(name, **keys)
