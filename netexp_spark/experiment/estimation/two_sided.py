"""`corrected` for a two-sided experiment, in which items are randomised and users are measured.

Sources: Harshaw, Sävje, Eisenstat, Mirrokni and Pouget-Abadie (2023), for the weights. Adão,
Kolesár and Morales (2019), for the error bars.

1. Work out each user's exposure u: the treated share of its items, less its expectation
   (two_sided_sums.py).
2. Regress the outcome on u and on the user's features, with k u as the instrument for u. The slope
   is the estimate, as a launch takes every user's share from 0 to 1.
3. Users who share items are not independent, but the units' arms are drawn by a known scheme. So
   each unit is given the residuals of the users that it exposed, and the margin comes from those.
   It is the larger of the two that corrected_fit.py describes.

A user has no arm, so the whole estimate is extrapolated. The range spans the intervals that the
response's other shapes would give (shapes.py).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from netexp_spark.experiment.estimation.corrected import Launch
from netexp_spark.experiment.estimation.inference import Interval, linearise, make_effects
from netexp_spark.experiment.estimation.rounding import resolution_of, settle
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.experiment.estimation.two_sided_sums import TwoSidedSums
from netexp_spark.runtime.arrays import Floats, Ints

_INSIDE = 3  # the place of λ among the features
_USERS_PER_SLOPE = 2
_LEAST_STRENGTH = 1e-5  # of the instrument, as a share of what the design should give it
_COLLINEAR = 1e-10  # an eigenvalue of the features' correlations
_PRECISION = 1e-6  # of an estimate, as a share of the outcome's size
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True)
class TwoSidedLaunch(Launch):
    """Users have no arms to compare, so all of the effect counts as leaked."""

    seen_shares: tuple[float, ...] = ()  # of the launch's effect, under each of the other shapes

    @property
    def range(self) -> tuple[float, float]:
        effect = self.effect.absolute
        whole = np.array([effect.estimate, effect.std_error, effect.df])
        low, high = range_over_shapes(whole, np.array(self.seen_shares), effect.looks)
        return float(low), float(high)


def range_over_shapes(whole: Floats, seen_shares: Floats, looks: int = 1) -> tuple[Floats, Floats]:
    """The two ends of the range, for effects given as (estimate, standard error, df).

    The other shapes are already extremes, so their margins are one-sided.
    """
    estimate, error, freedom = whole
    margin, one_sided = (t_quantile(freedom, 1 - tail / looks) * error for tail in (0.025, 0.05))
    ends = [estimate - margin, estimate + margin]
    ends += [(estimate + side * one_sided) / share for share in seen_shares for side in (-1, 1)]
    return np.min(ends, axis=0), np.max(ends, axis=0)


class TwoSidedFit:
    """The solution of the equations. Check `is_determined` before using anything else.

    `metrics` has a row for each metric: the column of its outcome and, for a ratio, that of its
    denominator. `shift` is what was subtracted from each outcome. Results are indexed by arm,
    leaving out the control, and then by metric.
    """

    def __init__(self, sums: TwoSidedSums, metrics: Ints, shift: Floats) -> None:
        self._sums, self._metrics, chances = sums, metrics, sums.chances
        features, others = len(sums.own), len(chances) - 1
        self.users, inside = sums.own[0, 0], sums.own[0, _INSIDE]
        exposing = np.bincount(sums.cells.arms[sums.strengths > 0], minlength=len(chances))
        self.is_determined = bool(
            exposing.min() >= 2 and self.users >= _USERS_PER_SLOPE * (features + others + 1)
        )
        if not self.is_determined:
            return
        self._exposures, self._outcomes = np.hsplit(_without_features(sums), [others])
        self._surprises = (np.eye(len(chances)) - chances)[:, 1:]  # z − p, for a unit in each arm
        drawn = self._surprises[sums.cells.arms]
        strength = drawn.T @ self._exposures
        expected = inside * (chances * (1 - chances)).min()
        if np.linalg.svd(strength, compute_uv=False).min() <= _LEAST_STRENGTH * expected:
            self.is_determined = False
            return
        self._inverse = np.linalg.inv(strength)
        self.slopes: Floats = self._inverse @ drawn.T @ self._outcomes  # arms × outcomes
        self.seen_shares = sums.seen_shares / inside
        mean_exposures, means = np.split(sums.own[0, features:] / self.users, [others])
        self._treated_shares = mean_exposures + chances[1:] * inside / self.users
        self.untreated_means: Floats = means + shift - self._treated_shares @ self.slopes
        terms = np.stack(np.broadcast_arrays(self.untreated_means, self.slopes), axis=1)
        self._resolution = resolution_of(sums.squares / self.users, shift, _PRECISION)[metrics]
        self._found = linearise(terms[:, :, metrics].swapaxes(1, 2), self._resolution)

    def effects(self) -> Floats:
        """The first axis has the estimate, its standard error and its df."""
        return self._intervals(self._found.effect, self._found.effect_slope)

    def spreads(self) -> Floats:
        """How much each slope would vary over the scheme's assignments, with no effect."""
        weights = self._surprises @ self._inverse.T * np.sqrt(self._sums.chances)[:, None]
        squares = (self._sums.cells.within_blocks(self._outcomes) ** 2).sum(axis=0)
        return np.asarray(np.sqrt(np.outer((weights**2).sum(axis=0), squares)))

    def launches(self) -> list[list[Launch | None]]:
        found = self._found
        by_sign = np.broadcast_to(self._sums.by_sign, (2, len(self._sums.squares)))
        effects = make_effects(found, self._intervals, by_sign[:, self._metrics] / self.users)

        def launch(arm: int, metric: int) -> Launch | None:
            if not (effect := effects[arm][metric]):
                return None
            absolute = effect.absolute
            seen_shares = tuple(self.seen_shares[arm].tolist())
            return TwoSidedLaunch(effect, Interval(0, 0, absolute.df), absolute, 1.0, seen_shares)

        arms, metrics = found.effect.shape
        return [[launch(arm, metric) for metric in range(metrics)] for arm in range(arms)]

    def _intervals(self, estimates: Floats, slopes: Floats) -> Floats:
        """`slopes` is arms × metrics × (untreated mean, effect) × outcomes, from `linearise`."""
        is_finite = np.isfinite(slopes).all(axis=(2, 3)) & np.isfinite(estimates)
        slopes = np.where(is_finite[..., None, None], slopes, 0)
        own_arm = np.eye(len(estimates))
        terms = np.stack(np.broadcast_arrays(-self._treated_shares, own_arm), axis=1)
        by_slope = np.concatenate(np.einsum("amtd,atp->amdp", slopes, terms))
        margins, freedom = self._margins(by_slope, np.tile(self._metrics, (len(terms), 1)))
        errors = (margins / t_quantile(freedom, 0.975)).reshape(estimates.shape)
        resolution = (abs(slopes).sum(axis=2) * self._resolution).sum(axis=2)
        found = np.array([*settle(estimates, errors, resolution), freedom.reshape(estimates.shape)])
        return np.where(is_finite, found, np.nan)

    def _margins(self, derivatives: Floats, outcomes: Ints) -> tuple[Floats, Floats]:
        """The margins and degrees of freedom of some statistics.

        Each depends on one or two `outcomes`, and `derivatives` is statistics × those × arms: with
        respect to their slopes.
        """
        sums, arms = self._sums, self._sums.cells.arms
        residuals = (self._outcomes - self._exposures @ self.slopes)[:, outcomes]
        # How much the residuals of a cell in each arm count: arms × statistics × outcomes.
        weights = np.einsum("ap,sdp->asd", self._surprises, derivatives @ self._inverse)

        leverages = (self._exposures @ self._inverse * self._surprises[arms]).sum(axis=1)
        changes = (weights[arms] * residuals).sum(axis=2)
        changes /= 1 - np.minimum(leverages, _MOST_LEVERAGE)[:, None]
        variances = weights[arms, :, 0] ** 2 * sums.strengths[:, None]
        with np.errstate(invalid="ignore"):  # a statistic that is 0 whatever the outcomes
            freedom = np.fmax(1, variances.sum(axis=0) ** 2 / (variances**2).sum(axis=0))
        jackknifed = t_quantile(freedom, 0.975) * np.sqrt((changes**2).sum(axis=0))

        # A hypothesis about one statistic moves the first outcome's slopes as they covary with it.
        weights *= ndtri(0.975) * np.sqrt(sums.chances)[:, None, None]
        hypotheses = (weights[..., 0].T * np.sqrt(sums.chances)) @ self._surprises @ self._inverse.T
        gains = (hypotheses * derivatives[:, 0]).sum(axis=1, keepdims=True)
        shifts = self._exposures @ (hypotheses / np.where(gains == 0, np.inf, gains)).T
        randomised = sums.cells.randomisation_margins(
            np.einsum("asd,gsd->gas", weights, residuals), weights[..., 0] * shifts[:, None]
        )
        return np.maximum(jackknifed, randomised), freedom


def _without_features(sums: TwoSidedSums) -> Floats:
    """The cells' sums of the exposures and outcomes, less what the features predict of those."""
    gram, moments = np.hsplit(sums.own, [len(sums.own)])
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    scaling = np.outer(lengths, lengths)
    slopes = np.linalg.pinv(gram / scaling, _COLLINEAR, hermitian=True) / scaling @ moments
    features, rest = np.hsplit(sums.caused, [len(gram)])
    return np.asarray(rest - features @ slopes)
