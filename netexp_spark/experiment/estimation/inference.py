"""From fitted terms to intervals and p-values. Ratios and lifts use the delta method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from netexp_spark.experiment.estimation.divisors import is_clear_of_error, is_clear_of_other_sign
from netexp_spark.experiment.estimation.rounding import drop_rounding
from netexp_spark.experiment.estimation.student import margins_of, t_quantile
from netexp_spark.runtime.arrays import Floats

AnyInterval = TypeVar("AnyInterval", bound="Interval")


@dataclass(frozen=True)
class Interval:
    estimate: float
    std_error: float  # of chance alone
    df: float
    bias: float = 0.0  # the most that it allows for
    error_rate: float = 0.05  # the chance that it misses the truth, at any of the looks
    spent: float = 1.0  # the share of that chance which this look has

    @cached_property
    def margin(self) -> float:
        """Half its width."""
        return float(margins_of(self.std_error, self.df, self.bias, self.error_rate * self.spent))

    def ends(self, beyond: float = 0.0) -> tuple[float, float]:
        """`beyond` moves the end on its own side further out."""
        low, high = self.estimate - self.margin, self.estimate + self.margin
        return low + min(beyond, 0), high + max(beyond, 0)

    def scaled(self: "AnyInterval", factor: float) -> "AnyInterval":
        """With its error and its bias multiplied."""
        return replace(self, std_error=factor * self.std_error, bias=factor * self.bias)

    def in_units(self) -> "Interval":
        """With its error and its bias in the units of its estimate."""
        return self

    @property
    def whole_error(self) -> float:
        """The standard error that would give the same 95% margin for one look, with no bias."""
        return float(with_bias_in_error(self.std_error, self.df, self.bias))

    @property
    def low(self) -> float:
        return self.ends()[0]

    @property
    def high(self) -> float:
        return self.ends()[1]

    @property
    def p_value(self) -> float:
        if self.std_error == 0:
            # No t-test is possible. Arms that differ with no spread inside them can still be luck,
            # and this is its chance when df + 2 clusters are assigned in pairs.
            return 1.0 if abs(self.estimate) <= self.bias else 2 ** (-self.df / 2)
        distances = np.array([self.bias, -self.bias]) - abs(self.estimate)
        return min(1.0, float(stdtr(self.df, distances / self.std_error).sum()))

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.estimate + self.std_error + self.df + self.bias) and self.df > 0


@dataclass(frozen=True)
class Effect:
    absolute: Interval
    control: float
    lift: Interval | None  # the effect over the control's mean, unless that is too near 0

    def map_intervals(self, change: Callable[[Interval], Interval]) -> "Effect":
        return Effect(change(self.absolute), self.control, change(self.lift) if self.lift else None)


@dataclass(frozen=True)
class Linearised:
    """An effect, with its slopes with respect to the terms that it was computed from."""

    control: Floats
    control_slope: Floats
    effect: Floats
    effect_slope: Floats
    lift: Floats
    lift_slope: Floats
    # For a ratio, its denominator's mean in the control and in the arm, each with its slope.
    denominators: tuple[tuple[Floats, Floats], ...]

    @property
    def statistics(self) -> list[tuple[Floats, Floats]]:
        """Those that `make_effect` needs intervals for, each with its slope."""
        return [
            (self.effect, self.effect_slope),
            (self.lift, self.lift_slope),
            (self.control, self.control_slope),
            *self.denominators,
        ]


def linearise(terms: Floats, resolution: Floats) -> Linearised:
    """An effect and a lift, with their derivatives for the delta method.

    The last two axes of `terms` are (control's mean, arm's effect) and (metric, any denominator).
    `resolution` follows the last. A mean that is zero but for rounding is taken as zero, so that
    whatever is divided by it is not finite.
    """
    means = drop_rounding(terms[..., 0, :], resolution)
    control_slope, effect_slope = np.zeros(terms.shape), np.zeros(terms.shape)
    effect: Floats
    control: Floats
    denominators: tuple[tuple[Floats, Floats], ...] = ()
    with np.errstate(all="ignore"):
        if terms.shape[-1] == 2:
            top, bottom = means[..., 0], means[..., 1]
            treated_bottom = drop_rounding(terms[..., 1].sum(axis=-1), resolution[..., 1])
            control = top / bottom
            effect = (terms[..., 1, 0] - control * terms[..., 1, 1]) / treated_bottom
            control_slope[..., 0, 0], control_slope[..., 0, 1] = 1 / bottom, -control / bottom
            effect_slope[..., 0] = (1 / treated_bottom)[..., None]
            effect_slope[..., 1] = (-(control + effect) / treated_bottom)[..., None]
            effect_slope -= control_slope
            bottom_slopes = np.zeros((2, *terms.shape))
            bottom_slopes[0, ..., 0, 1] = bottom_slopes[1, ..., 1] = 1
            denominators = (bottom, bottom_slopes[0]), (treated_bottom, bottom_slopes[1])
        else:
            control, effect = means[..., 0], terms[..., 1, 0]
            control_slope[..., 0, 0] = effect_slope[..., 1, 0] = 1
        ratio, size = (effect / control)[..., None, None], abs(control)[..., None, None]
        lift_slope = (effect_slope - ratio * control_slope) / size
        lift = effect / abs(control)
    return Linearised(control, control_slope, effect, effect_slope, lift, lift_slope, denominators)


def make_effect(intervals: Sequence[Interval], by_sign: Floats) -> Effect | None:
    """None if the effect is undetermined. A lift from a base near 0 is left out (divisors.py).

    `intervals` are those of `Linearised.statistics`. `by_sign` has a column for the metric, and
    one for any denominator.
    """
    absolute, lift, base, *denominators = intervals
    # A denominator with both signs can pass through 0, and then nothing bounds the ratio.
    is_unbounded = any(
        by_sign[:, 1].all() and not is_clear_of_error(bottom.estimate, bottom.std_error)
        for bottom in denominators
    )
    if is_unbounded or not absolute.is_finite:
        return None
    control, bottom = base.estimate, [each.estimate for each in denominators[:1]]
    means = [control * math.prod(bottom), *bottom]
    if not (
        lift.is_finite
        and is_clear_of_error(control, base.std_error)
        and all(map(is_clear_of_other_sign, means, by_sign.T))
    ):
        return Effect(absolute, control, None)
    if lift.std_error == 0:
        # An arm of zeros has a lift of −100% whatever the control's mean, so the delta method
        # sees no error in it.
        lift = replace(lift, std_error=absolute.whole_error / abs(control))
    return Effect(absolute, control, lift)


def with_bias_in_error(errors: ArrayLike, freedom: ArrayLike, biases: ArrayLike) -> Any:
    if not np.any(biases):
        return errors
    return margins_of(errors, freedom, biases) / t_quantile(freedom, 0.975)


def size_over_margin(effects: Floats) -> Floats:
    """For effects given as (estimate, standard error, df). Above 1, the test finds an effect."""
    estimates, errors, freedom = effects
    margins = np.where(errors == 0, np.inf, errors * t_quantile(freedom, 0.975))
    return np.asarray(abs(estimates) / margins)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjusted p-values, which hold the chance of any false finding at the stated level."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(1, np.maximum.accumulate(scaled))
    return list(map(float, adjusted))
