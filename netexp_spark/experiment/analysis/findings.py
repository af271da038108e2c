"""The rows of the `estimates` table, from what the estimators fitted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from netexp_spark.experiment.estimation.corrected import Launch
from netexp_spark.experiment.estimation.inference import Effect, Interval, effect_of, holm
from netexp_spark.experiment.estimation.names import CORRECTED, ESTIMATORS, WEIGHTED
from netexp_spark.experiment.estimation.sample import Fitted
from netexp_spark.runtime import progress

LINEAR_PARTS = ("linear_direct", "linear_spillover")

_NUMBERS = (
    *("estimate", "std_error", "df", "ci_low", "ci_high", "p_value", "p_adjusted"),
    *("control_mean", "lift", "lift_low", "lift_high"),
    *("leaked", "range_low", "range_high"),
)
_WHY_UNDETERMINED = {
    "difference": "its denominator is too near 0 in an arm",
    "adjusted": "the covariates fit every cluster exactly, or there are too few nodes for so many",
    "linear": "there are too few nodes, or an arm has none among its nodes' neighbours",
    **dict.fromkeys(
        LINEAR_PARTS, "every node's neighbours share its arm, so the two parts cannot be told apart"
    ),
    **dict.fromkeys(WEIGHTED, "too few nodes were exposed to an arm; try a lower --exposure"),
    CORRECTED: (
        "there are too few nodes, or too little of what leaks was decided by the assignment. "
        "The comparison of the arms stands in for it, and misses what leaks"
    ),
}


@dataclass(frozen=True)
class Finding:
    """One estimator's result for one metric and arm."""

    metric: str
    arm: str
    estimator: str
    effect: Effect
    p_adjusted: float = 1.0
    launch: Launch | None = None  # for `corrected`

    @property
    def key(self) -> tuple[str, str, str]:
        return self.metric, self.arm, self.estimator

    def widen(self, factor: float) -> "Finding":
        return self._map_intervals(lambda own: replace(own, std_error=factor * own.std_error))

    def over_looks(self, looks: int) -> "Finding":
        return self._map_intervals(lambda own: replace(own, looks=looks))

    def _map_intervals(self, change: Callable[[Interval], Interval]) -> "Finding":
        launch = self.launch.map_intervals(change) if self.launch else None
        return replace(self, effect=self.effect.map_intervals(change), launch=launch)


def findings_of(
    metric: str,
    arms: Sequence[str],
    results: Mapping[str, Fitted],
    launches: Sequence[Launch | None] | None,
    *,
    is_ratio: bool,
) -> Iterator[Finding]:
    """One metric's findings, with a warning for each estimate that the data cannot determine.

    `launches` has one for each arm but the control, or is None if `corrected` was not tried.
    """
    others = len(arms) - 1
    for number, arm in enumerate(arms[1:], 1):
        for name in (name for name in ESTIMATORS if name in results):
            # A ratio's effect is not the sum of a direct and a spillover part.
            terms = (name, *LINEAR_PARTS) if name == "linear" and not is_ratio else (name,)
            for index, estimator in enumerate(terms):
                if effect := effect_of(results[name], number + index * others, is_ratio=is_ratio):
                    yield Finding(metric, arm, estimator, effect)
                else:
                    _warn_of_no_estimate(estimator, metric)
        if launches and (launch := launches[number - 1]):
            yield Finding(metric, arm, CORRECTED, launch.effect, launch=launch)
        elif launches:
            _warn_of_no_estimate(CORRECTED, metric)


def _warn_of_no_estimate(estimator: str, metric: str) -> None:
    progress.warn(
        f"There is no {estimator} estimate for {metric!r}: {_WHY_UNDETERMINED[estimator]}."
    )


def with_adjusted_p_values(findings: Sequence[Finding]) -> list[Finding]:
    """Apply Holm's correction to each estimator's tests, over all the metrics, arms and looks."""
    adjusted = list(findings)
    for estimator in {finding.estimator for finding in findings}:
        family = [at for at, finding in enumerate(findings) if finding.estimator == estimator]
        for at, p_value in zip(
            family, holm([findings[at].effect.absolute.p_value for at in family]), strict=True
        ):
            looks = findings[at].effect.absolute.looks
            adjusted[at] = replace(findings[at], p_adjusted=min(1.0, p_value * looks))
    return adjusted


def as_table(findings: Sequence[Finding]) -> pa.Table:
    rows = []
    for finding in findings:
        found, lift, launch = finding.effect.absolute, finding.effect.lift, finding.launch
        numbers = [
            *(found.estimate, found.std_error, found.df, found.low, found.high, found.p_value),
            *(finding.p_adjusted, finding.effect.control),
            *((lift.estimate, lift.low, lift.high) if lift else (None, None, None)),
            *((launch.leaked.estimate, *launch.range) if launch else (None, None, None)),
        ]
        names = {"metric": finding.metric, "arm": finding.arm, "estimator": finding.estimator}
        rows.append(names | dict(zip(_NUMBERS, numbers, strict=True)))
    schema = [(name, pa.string()) for name in ("metric", "arm", "estimator")] + [
        (name, pa.float64()) for name in _NUMBERS
    ]
    return pa.Table.from_pylist(rows, pa.schema(schema))
