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

from netexp_spark.experiment.estimation.fit import Fit
from netexp_spark.experiment.estimation.inference import Effect, Interval
from netexp_spark.experiment.estimation.launch import Launch
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.experiment.estimation.trial import Metrics, Trial
from netexp_spark.experiment.estimation.two_sided_sums import TwoSidedRegressors, TwoSidedSums
from netexp_spark.runtime.arrays import Floats, Ints

_INSIDE = 3  # the place of λ among the features
_USERS_PER_SLOPE = 2
_LEAST_STRENGTH = 1e-5  # of the instrument, as a share of what the design should give it
_COLLINEAR = 1e-10  # an eigenvalue of the features' correlations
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


def fit_two_sided(trial: Trial) -> "TwoSidedFit | None":
    sums = trial.add_up(
        lambda sample: _regressors(sample).sums(sample.outcomes, *sample.assignment)
    )
    chances, users, inside = sums.chances, sums.products[0, 0], sums.products[0, _INSIDE]
    exposing = np.bincount(sums.cells.arms[sums.strengths > 0], minlength=len(chances))
    if exposing.min() < 2 or users < _USERS_PER_SLOPE * (len(sums.products) + len(chances)):
        return None
    exposures, outcomes = np.hsplit(_without_features(sums), [len(chances) - 1])
    strength = _surprises_of(chances)[sums.cells.arms].T @ exposures
    expected = inside * (chances * (1 - chances)).min()
    if np.linalg.svd(strength, compute_uv=False).min() <= _LEAST_STRENGTH * expected:
        return None
    return TwoSidedFit(trial.metrics, sums, exposures, outcomes, np.linalg.inv(strength))


class TwoSidedFit(Fit):
    precision = 1e-6  # of an estimate, as a share of the outcome's size

    def __init__(
        self,
        metrics: Metrics,
        sums: TwoSidedSums,
        exposures: Floats,
        outcomes: Floats,
        inverse: Floats,
    ) -> None:
        """`exposures` and `outcomes` are by cell, and `inverse` is that of the equations."""
        self._sums, self._exposures, self._outcomes = sums, exposures, outcomes
        self._inverse, self._surprises = inverse, _surprises_of(sums.chances)
        self.slopes: Floats = inverse @ self._surprises[sums.cells.arms].T @ outcomes
        totals, features = sums.products[0], len(sums.products)
        self.seen_shares = sums.seen_shares / totals[_INSIDE]
        mean_exposures, means = np.split(totals[features:] / totals[0], [len(self.slopes)])
        self._treated_shares = mean_exposures + sums.chances[1:] * totals[_INSIDE] / totals[0]
        terms = means - self._treated_shares @ self.slopes, self.slopes
        super().__init__(metrics, np.stack(np.broadcast_arrays(*terms), axis=1))

    def ranges(self, effects: Floats) -> Floats:
        return np.array(range_over_shapes(effects, self.seen_shares.T[:, :, None]))

    def residuals(self, sample: Sample) -> Floats:
        exposures = _regressors(sample).exposures(sample.assignment.unit_arms, self._sums.chances)
        return sample.outcomes - exposures @ self.slopes

    def spreads(self) -> Floats:
        """How much each slope would vary over the scheme's assignments, with no effect."""
        weights = self._surprises @ self._inverse.T * np.sqrt(self._sums.chances)[:, None]
        squares = (self._sums.cells.within_blocks(self._outcomes) ** 2).sum(axis=0)
        return np.asarray(np.sqrt(np.outer((weights**2).sum(axis=0), squares)))

    def results(self, by_sign: Floats | float = 0.0) -> list[list[Launch | None]]:
        def launch(effect: Effect, seen_shares: list[float]) -> Launch:
            nothing = Interval(0, 0, effect.absolute.df)
            return TwoSidedLaunch(effect, nothing, effect.absolute, 1.0, tuple(seen_shares))

        return [
            [launch(effect, seen_shares) if effect else None for effect in by_metric]
            for by_metric, seen_shares in zip(
                self._with_lifts(by_sign), self.seen_shares.tolist(), strict=True
            )
        ]

    def _errors(self, slopes: Floats) -> tuple[Floats, Floats]:
        terms = np.stack(np.broadcast_arrays(-self._treated_shares, np.eye(len(slopes))), axis=1)
        by_slope = np.concatenate(np.einsum("amtd,atp->amdp", slopes, terms))
        margins, freedom = self._margins(by_slope, np.tile(self.metrics.columns, (len(terms), 1)))
        shape = slopes.shape[:2]
        return (margins / t_quantile(freedom, 0.975)).reshape(shape), freedom.reshape(shape)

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


def _regressors(sample: Sample) -> TwoSidedRegressors:
    return sample.population.once(TwoSidedRegressors.of, sample.assignment.mechanism)


def _surprises_of(chances: Floats) -> Floats:
    """z − p for each arm but the control, for a unit in each arm."""
    return np.asarray(np.eye(len(chances)) - chances)[:, 1:]


def _without_features(sums: TwoSidedSums) -> Floats:
    """The cells' sums of the exposures and outcomes, less what the features predict of those."""
    gram, moments = np.hsplit(sums.products, [len(sums.products)])
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    scaling = np.outer(lengths, lengths)
    slopes = np.linalg.pinv(gram / scaling, _COLLINEAR, hermitian=True) / scaling @ moments
    features, rest = np.hsplit(sums.caused, [len(gram)])
    return np.asarray(rest - features @ slopes)
