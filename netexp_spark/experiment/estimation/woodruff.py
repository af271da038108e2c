"""The effect on a quantile of the rows, from the effects on the shares above some thresholds.

Source: Woodruff (1952). The share of rows above a threshold is a ratio metric, so any estimator
gives it in the control and under the arm, with a clustered error. The quantile is where that share
reaches its level, and the interval's ends are where the share, moved by its margin, does.

Between the thresholds, each arm's own rows say how the values are spread. So a plain comparison
gives exactly the arms' quantiles, and a value that many rows share stays a step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from netexp_spark.experiment.estimation.inference import Effect, Interval
from netexp_spark.experiment.estimation.launch import Launch
from netexp_spark.runtime.arrays import Floats, Ints

# Where the thresholds lie, as log odds from the quantile's level: in each arm, and in all the rows.
_NEAR, _FAR = (0, -0.4, 0.4), (-1.1, 1.1, -2, 2, -3.2, 3.2)
_MOST_THRESHOLDS, _ROUNDING = 24, 1e-9
_ANGLES = np.linspace(0, np.pi / 2, 9)


@dataclass(frozen=True)
class Distribution:
    """The rows of one column."""

    points: Floats  # some of its values, in rising order, with the largest
    counts: Ints  # arms × points: the rows at or below each. One row serves if there are no arms.

    def shares(self, arm: int | None = None) -> Floats:
        """At or below each point. An arm without rows takes those of all."""
        has_rows = arm is not None and arm < len(self.counts) and self.counts[arm, -1] > 0
        counts = self.counts[arm] if has_rows else self.counts.sum(axis=0)
        return np.asarray(counts / counts[-1])

    def part_of(self, arm: int) -> float:
        """Of the variance of its difference from the control. The arm with fewer rows has more."""
        control, treated = self.counts[[0, min(arm, len(self.counts) - 1)], -1] + 1
        return float(control / (control + treated))

    def choose_thresholds(self, quantile: float) -> list[float]:
        """The control's own quantile comes first. No row lies above the largest, so it is none."""

        def places(arm: int | None, steps: Sequence[float]) -> list[int]:
            levels = expit(logit(quantile) + np.array(steps))
            return list(np.searchsorted(self.shares(arm), levels - _ROUNDING))

        found = []
        for arm in range(len(self.counts)):
            shares, (central, *others) = self.shares(arm), places(arm, _NEAR)
            # If the quantile is a common value, what matters too is where its rows begin.
            below = np.searchsorted(shares, shares[central - 1]) if central else central
            found += [central, *others, *[below] * (central in others)]
        usable = [min(at, len(self.points) - 2) for at in (*found, *places(None, _FAR))]
        first, *rest = dict.fromkeys(usable)
        return self.points[[first, *sorted(rest)[:: 1 + len(rest) // _MOST_THRESHOLDS]]].tolist()


class _Curve(NamedTuple):
    """An estimated distribution: its guide's, bent to pass through the estimated shares."""

    points: Floats
    shares: Floats  # the guide's, at or below each point
    estimated: Floats  # at the thresholds, in rising order, with 0 and 1
    guided: Floats  # the guide's there

    @classmethod
    def through(cls, points: Floats, shares: Floats, places: Ints, found: Floats) -> "_Curve":
        ends = (np.r_[0, np.sort(each.clip(0, 1)), 1] for each in (found, shares[places]))
        return cls(points, shares, *ends)

    def places(self, levels: Floats | float) -> Ints:
        guided = np.interp(levels, self.estimated, self.guided)
        return np.asarray(np.searchsorted(self.shares, np.maximum(guided - _ROUNDING, _ROUNDING)))

    def quantiles(self, levels: Floats | float) -> Floats:
        return np.asarray(self.points[self.places(levels)])

    def reaches(self, level: float) -> bool:
        """Whether the quantile lies among the thresholds, or beside them with no value between."""
        low, high = np.searchsorted(self.shares, self.guided[[1, -2]])
        if level < self.estimated[1]:
            return bool(self.places(level) >= low)
        return bool(level <= self.estimated[-2] or self.shares[high + 1] == 1)


@dataclass(frozen=True)
class _Inversion:
    control: _Curve
    treated: _Curve
    quantile: float
    treated_part: float  # of the variance
    base: float | None = None  # for a lift, the control's quantile

    def ends(self, down: float, up: float) -> tuple[float, float]:
        """If the effect on the share above the quantile is that much lower, or higher.

        The two arms' errors lie on an ellipse, and each end is the furthest that any of those leads
        to. For a smooth distribution that is the delta method. At a step, either arm may cross it.
        """
        size, parts = abs(self.base or 1), np.sqrt([self.treated_part, 1 - self.treated_part])
        of_treated, of_control = size * parts[:, None] * [np.cos(_ANGLES), np.sin(_ANGLES)]
        low, high = (
            self.treated.quantiles(self.quantile + by * of_treated)
            - self.control.quantiles(self.quantile - by * of_control)
            for by in (-down, up)
        )
        return float(low.min() / size), float(high.max() / size)

    @cached_property
    def distance(self) -> float:
        """The widest margin that leaves out 0."""
        inside, outside = 0.0, 1 / abs(self.base or 1)
        for _ in range(40):
            low, high = self.ends(middle := (inside + outside) / 2, middle)
            inside, outside = (inside, middle) if low <= 0 <= high else (middle, outside)
        return inside


@dataclass(frozen=True)
class WoodruffInterval(Interval):
    """The estimate and the ends are in the metric's units. The error and the bias are shares."""

    inversion: _Inversion = field(kw_only=True, repr=False, compare=False)

    def ends(self, beyond: float = 0.0) -> tuple[float, float]:
        return self.inversion.ends(self.margin - min(beyond, 0), self.margin + max(beyond, 0))

    @property
    def whole_error(self) -> float:
        return self.in_units().whole_error

    @property
    def p_value(self) -> float:
        return Interval(self.inversion.distance, self.std_error, self.df, self.bias).p_value

    @property
    def slope(self) -> float:
        """The metric's units for each unit of the share, over the 95% interval."""
        usual = replace(self, error_rate=0.05, spent=1.0)
        return (usual.high - usual.low) / (2 * usual.margin or 1)

    def in_units(self) -> Interval:
        errors = self.slope * self.std_error, self.df, self.slope * self.bias
        return Interval(self.estimate, *errors, self.error_rate, self.spent)


@dataclass(frozen=True)
class Quantile:
    level: float
    distribution: Distribution
    thresholds: Sequence[float]

    def invert(self, results: Sequence[Effect | Launch | None], arm: int) -> Effect | Launch | None:
        """From an arm's effect on the share above each threshold. None if those miss it."""
        known = [(t, each) for t, each in zip(self.thresholds, results, strict=True) if each]
        if not known:
            return None
        effects = [each.effect if isinstance(each, Launch) else each for _, each in known]
        below = 1 - np.array([[e.control, e.control + e.absolute.estimate] for e in effects]).T
        points, level = self.distribution.points, self.level
        places = np.searchsorted(points, [threshold for threshold, _ in known])
        control, treated = (
            _Curve.through(points, self.distribution.shares(guide), places, shares)
            for guide, shares in zip((0, arm), below, strict=True)
        )
        if not (control.reaches(level) and treated.reaches(level)):
            return None
        nearest = abs(below - level).argmin(axis=1)
        error = max(
            (_at_the_level(effects[at].absolute, below[:, at], level) for at in nearest),
            key=lambda interval: interval.margin,
        )
        inversion = _Inversion(control, treated, level, self.distribution.part_of(arm))
        effect = _as_effect(inversion, error)
        if not isinstance(launch := known[nearest[1]][1], Launch):
            return effect
        assert isinstance(effect.absolute, WoodruffInterval)
        slope, test = effect.absolute.slope or 1.0, launch.leak_test
        leaked = treated.quantiles(level) - treated.quantiles(level - launch.leaked)
        test = replace(test.scaled(slope), estimate=slope * test.estimate)
        return replace(launch, effect=effect, leaked=float(leaked), leak_test=test)


def _at_the_level(share: Interval, below: Floats, level: float) -> Interval:
    """Under a large effect an arm has few rows beyond the other's quantile, so too little error."""
    spread = float((below * (1 - below)).clip(0).sum())
    return share.scaled(math.sqrt(np.clip(2 * level * (1 - level) / (spread + 1e-300), 1, 2)))


def _as_effect(inversion: _Inversion, error: Interval) -> Effect:
    control, treated, level = inversion.control, inversion.treated, inversion.quantile
    margin, base = error.margin, float(control.quantiles(level))
    estimate = float(treated.quantiles(level)) - base
    absolute = WoodruffInterval(
        estimate, error.std_error, error.df, error.bias, inversion=inversion
    )
    low, high = control.quantiles(np.array([level - margin, level + margin]))
    if low <= 0 <= high:
        return Effect(absolute, base, None)
    lift = replace(
        absolute.scaled(1 / abs(base)),
        estimate=estimate / abs(base),
        inversion=replace(inversion, base=base),
    )
    return Effect(absolute, base, lift)
