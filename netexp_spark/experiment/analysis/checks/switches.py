"""The checks of a switchback: that its rows fit the schedule, and its periods are long enough."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtr

from netexp_spark.experiment.analysis.checks.check import (
    DOUBTFUL_LEVEL,
    INVALID_LEVEL,
    Check,
    bonferroni,
)
from netexp_spark.experiment.analysis.checks.clusters import FEWEST_DEGREES_OF_FREEDOM
from netexp_spark.experiment.estimation.rehearsal import build_up
from netexp_spark.experiment.estimation.switching import BuildUp
from netexp_spark.experiment.plan.timetable import name_length
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.wording import format_count

_MANY_UNASSIGNED = 0.1
_HALF_LIVES = (2, 3, 4, 6, 8, 12, 24)  # in periods
_TOO_FEW = "Not made: it takes many switches, and a launch's estimate that is no quantile."


def check_rows(events: int, unassigned: int) -> Check:
    passed = unassigned <= _MANY_UNASSIGNED * (events + unassigned)
    message = f"{events:,} rows were joined to the schedule."
    if unassigned:
        message += f" {unassigned:,} more have an id that is in no cluster, and were left out."
    remedy = (
        "" if passed else " Check the id column, or add the newcomers with `assign --previous`."
    )
    return Check(passed, message + remedy, {"rows": events, "unassigned_rows": unassigned})


def check_gaps(gaps: Mapping[str, Any] | None) -> Check:
    """They stay in as zeros, since the treatment may be what silenced a cluster."""
    if gaps is None:
        return Check(True, "No cluster lacks rows at a time when it usually has many.")
    message = (
        f"In {format_count(gaps['units'], 'case')} a cluster has no rows for a whole period, "
        f"which counts as 0. The first is {gaps['cluster']!r} at {gaps['start']}. "
        "If the log is incomplete, mend it, or "
        "keep to its whole part with --start and --end."
    )
    return Check(False, message, dict(gaps))


def check_switches(least_df: float) -> Check:
    passed = least_df >= FEWEST_DEGREES_OF_FREEDOM
    message = f"The switches so far give at least {least_df:,.0f} degrees of freedom."
    remedy = (
        "" if passed else " That is few, so the intervals are wide, and less sure. Run for longer."
    )
    return Check(passed, message + remedy, {"df": least_df})


def check_carry_over(build_ups: Mapping[str, BuildUp], seconds: int) -> Check:
    """`seconds` is the length of a period."""
    p_values = {n: 2 * _p_value(b.slowness) for n, b in build_ups.items() if b.slowness is not None}
    if not p_values:  # they are doubled, as the data chose the effect's direction
        return Check(None, _TOO_FEW)
    metric, p_value = min(p_values, key=p_values.__getitem__), bonferroni([*p_values.values()])
    if p_value >= DOUBTFUL_LEVEL:
        return Check(
            True,
            "There is no clear sign that an effect lingers for longer than the intervals allow: a "
            f"half-life of one period, {name_length(seconds)}.",
            {"p_value": p_value},
        )
    needed = name_length(seconds * _find_half_life(build_ups[metric].effects[:, 0]))
    message = (
        f"The effect on {metric!r} keeps building up for longer than periods of "
        f"{name_length(seconds)} can show, so a launch would do more than was estimated. Run it "
        f"again with --switch-every {needed} or longer."
    )
    figures = {"p_value": p_value, "period_needed": needed}
    return Check(False, message, figures, message if p_value < INVALID_LEVEL else None)


def check_timing(build_ups: Mapping[str, BuildUp]) -> Check:
    tests = {n: b.anticipation for n, b in build_ups.items() if b.anticipation is not None}
    if not tests:
        return Check(None, _TOO_FEW)
    p_values = {name: 2 * min(p := _p_value(test), 1 - p) for name, test in tests.items()}
    metric, p_value = min(p_values, key=p_values.__getitem__), bonferroni([*p_values.values()])
    if p_value >= INVALID_LEVEL:
        return Check(True, "No outcome follows the next period's arm.", {"p_value": p_value})
    message = (
        f"{metric!r} follows the arm of the period after its own, so the log's clock is behind the "
        "schedule's, or the arms switched early. Check the time zone of both."
    )
    return Check(False, message, {"p_value": p_value}, message)


def _p_value(effect: Floats) -> float:
    """Of its being above 0."""
    estimate, error, freedom = effect.tolist()
    return float(stdtr(freedom, -estimate / error)) if error and math.isfinite(error) else 0.5


def _find_half_life(effects: Floats) -> int:
    """The one whose curve has most nearly the shape of this build-up."""
    curves = [build_up(np.ones((1, len(effects)), bool), each)[0] for each in _HALF_LIVES]
    return _HALF_LIVES[np.argmax([abs(c @ effects) / np.linalg.norm(c) for c in curves])]
