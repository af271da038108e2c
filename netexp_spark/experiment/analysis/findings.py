"""The rows of the `estimates` table, from what the estimators fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from netexp_spark.experiment.estimation.inference import Effect, Interval, holm
from netexp_spark.experiment.estimation.launch import Launch

_NUMBERS = (
    *("estimate", "std_error", "df", "ci_low", "ci_high", "p_value", "p_adjusted"),
    *("control_mean", "lift", "lift_low", "lift_high"),
    *("leaked", "range_low", "range_high"),
)


@dataclass(frozen=True)
class Finding:
    """One estimator's result for one metric and arm."""

    metric: str
    arm: str
    estimator: str
    effect: Effect
    p_adjusted: float = 1.0
    launch: Launch | None = None  # if it estimates one
    family: str = ""  # of the tests that are corrected together

    @classmethod
    def of(cls, key: tuple[str, str, str], result: Effect | Launch) -> "Finding":
        if isinstance(result, Launch):
            return cls(*key, result.effect, launch=result)
        return cls(*key, result)

    @property
    def key(self) -> tuple[str, str, str]:
        return self.metric, self.arm, self.estimator

    @property
    def range(self) -> tuple[float, float]:
        """A launch's, or else the interval."""
        return self.launch.range if self.launch else self.effect.absolute.ends()

    @property
    def lift_range(self) -> tuple[float, float] | None:
        if (lift := self.effect.lift) is None:
            return None
        return lift.ends(self.launch.unknown / abs(self.effect.control) if self.launch else 0)

    def widen(self, factor: float) -> "Finding":
        return self._map_intervals(lambda interval: interval.scaled(factor))

    def at_level(self, error_rate: float, spent: float = 1.0) -> "Finding":
        """As `Interval` has these."""
        return self._map_intervals(lambda each: replace(each, error_rate=error_rate, spent=spent))

    def _map_intervals(self, change: Callable[[Interval], Interval]) -> "Finding":
        launch = self.launch.map_intervals(change) if self.launch else None
        return replace(self, effect=self.effect.map_intervals(change), launch=launch)


def with_adjusted_p_values(findings: Sequence[Finding]) -> list[Finding]:
    """Apply Holm's correction to each estimator's tests, over a family and all the looks."""
    adjusted = list(findings)
    for key in {(found.estimator, found.family) for found in findings}:
        family = [at for at, found in enumerate(findings) if (found.estimator, found.family) == key]
        for at, p_value in zip(
            family, holm([findings[at].effect.absolute.p_value for at in family]), strict=True
        ):
            spent = findings[at].effect.absolute.spent
            adjusted[at] = replace(findings[at], p_adjusted=min(1.0, p_value / spent))
    return adjusted


def as_table(findings: Sequence[Finding]) -> pa.Table:
    rows = []
    for finding in findings:
        found, lift, launch = finding.effect.absolute, finding.effect.lift, finding.launch
        numbers = [
            *(found.estimate, found.whole_error, found.df, found.low, found.high, found.p_value),
            *(finding.p_adjusted, finding.effect.control),
            *((lift.estimate, lift.low, lift.high) if lift else (None, None, None)),
            *((launch.leaked, *launch.range) if launch else (None, None, None)),
        ]
        names = {"metric": finding.metric, "arm": finding.arm, "estimator": finding.estimator}
        rows.append(names | dict(zip(_NUMBERS, numbers, strict=True)))
    schema = [(name, pa.string()) for name in ("metric", "arm", "estimator")] + [
        (name, pa.float64()) for name in _NUMBERS
    ]
    return pa.Table.from_pylist(rows, pa.schema(schema))
