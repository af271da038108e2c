"""`corrected`: the effect of a launch, as the part that was seen plus the part that leaked.

1. Work out each node's foreign exposure u: the treated share of its neighbours in other clusters,
   less its expectation (foreign_exposure.py).
2. Regress the outcome on the arm, on each arm's own slopes on the covariates (Lin 2013), and on u.
   The instrument for u is u times a weight that favours nodes with neighbours in many clusters
   (corrected_sums.py, corrected_fit.py).
3. The seen part is the difference between the arms at the mean covariates. The leaked part is the
   slope on u times the mean leakage.

The slope on u uses only variation that the assignment made. So an outcome that follows degree or
anything else about the graph cannot pass for spillover, as it does in `linear`.

Step 3 extends a straight line to exposures that few nodes had, and no data can check that. So
beside the 95% interval there is a range, which adds an allowance for a spillover of another shape.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from netexp_spark.experiment.estimation.corrected_fit import CorrectedFit
from netexp_spark.experiment.estimation.inference import (
    Effect,
    Interval,
    Linearised,
    linearise,
    make_effects,
)
from netexp_spark.experiment.estimation.rounding import resolution_of, settle
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.runtime.arrays import Floats, Ints

MOST_LEAKED = 2  # the range lets the leaked part be up to this multiple of its estimate


@dataclass(frozen=True)
class Launch:
    """What launching one arm to everyone would do to one metric."""

    effect: Effect
    seen: Interval
    leaked: Interval
    leakage: float

    @property
    def range(self) -> tuple[float, float]:
        whole, seen = (
            np.array([part.estimate, part.std_error, part.df])
            for part in (self.effect.absolute, self.seen)
        )
        low, high = range_of_launch(whole, seen, self.leakage, self.seen.looks)
        return float(low), float(high)

    def map_intervals(self, change: Callable[[Interval], Interval]) -> "Launch":
        effect, seen, leaked = (
            self.effect.map_intervals(change),
            change(self.seen),
            change(self.leaked),
        )
        return replace(self, effect=effect, seen=seen, leaked=leaked)


def range_of_launch(
    whole: Floats, seen: Floats, leakage: float, looks: int = 1
) -> tuple[Floats, Floats]:
    """The two ends of the range.

    `whole` and `seen` are (estimate, standard error, df) of the launch's effect and of its seen
    part. The range is a rule of thumb, set by simulation. It spans four intervals:

    1. The launch's own.
    2. The seen part's, in case nothing really leaked.
    3. The launch's, if more leaked than a straight line says.
    4. The launch's, if the effect also travels two steps, or along edges that the graph lacks.

    The last two are already extremes, so their margins are one-sided.
    """
    margin, seen_margin = (
        t_quantile(part[2], 1 - 0.025 / looks) * part[1] for part in (whole, seen)
    )
    centres = np.array(
        [
            whole[0],
            seen[0],
            seen[0] + MOST_LEAKED * (whole[0] - seen[0]),
            whole[0] * (1 + two_step_leakage(leakage)),
        ]
    )
    one_sided = t_quantile(whole[2], 1 - 0.05 / looks) * whole[1]
    margins = np.array([margin, seen_margin, one_sided, one_sided])
    return (centres - margins).min(axis=0), (centres + margins).max(axis=0)


def size_over_margin(effects: Floats) -> Floats:
    """For effects given as (estimate, standard error, df). Above 1, the test finds an effect."""
    estimates, errors, freedom = effects
    margins = np.where(errors == 0, np.inf, errors * t_quantile(freedom, 0.975))
    return np.asarray(abs(estimates) / margins)


def two_step_leakage(leakage: float) -> float:
    return 1 - (1 - min(1.0, leakage)) ** 2


class Corrected:
    """The estimates from a fit that `is_determined`.

    `metrics` has a row for each metric: the column of its outcome and, for a ratio, that of its
    denominator. `shift` is what was subtracted from each outcome. Results are indexed by arm,
    leaving out the control, and then by metric.
    """

    def __init__(self, fit: CorrectedFit, metrics: Ints, shift: Floats) -> None:
        self._fit, self._metrics, self._shift = fit, metrics, shift
        self._resolution = resolution_of(fit.sums.squares / fit.nodes, shift)[metrics]
        control, others = fit.at_means[0], len(fit.at_means) - 1
        exposures = np.eye(len(control))[-others:]
        # Even the control had treated neighbours: on average, its leakage inside the experiment
        # times each arm's chance. Taking their effect off gives the mean with no one treated.
        inside = fit.leakage - fit.sums.outside / fit.nodes
        untreated = control - inside * fit.sums.chances[1:] @ exposures
        seen = fit.at_means[1:] - control
        self._launched = self._linearise(untreated, seen + fit.leakage * exposures)

    @cached_property
    def _seen(self) -> tuple[Linearised, Floats]:
        control = self._fit.at_means[0]
        return self._linearise(control, self._fit.at_means[1:] - control)

    def effects(self) -> Floats:
        """The effects of a launch.

        The first axis has the estimate, its standard error and its df.
        """
        found, terms = self._launched
        return self._intervals(found.effect, found.effect_slope, terms)

    def seen_parts(self) -> Floats:
        """The parts that a comparison of the arms sees, in the same form as `effects`."""
        found, terms = self._seen
        return self._intervals(found.effect, found.effect_slope, terms)

    def launches(self, by_sign: Floats | float = 0.0) -> list[list[Launch | None]]:
        """`by_sign` is the outcomes' `sum_by_sign`, if they may have both signs."""
        (found, terms), (seen, seen_terms) = self._launched, self._seen
        by_sign = np.broadcast_to(by_sign, (2, len(self._shift)))[:, self._metrics]
        effects = make_effects(
            found, partial(self._intervals, terms=terms), by_sign / self._fit.nodes
        )
        both_slopes = np.concatenate((found.effect_slope, -seen.effect_slope), axis=2)
        both_terms = np.concatenate((terms, seen_terms), axis=1)
        parts = (
            self.seen_parts(),
            self._intervals(found.effect - seen.effect, both_slopes, both_terms),
        )

        def launch(arm: int, metric: int) -> Launch | None:
            seen_part, leaked = (Interval(*each[:, arm, metric].tolist()) for each in parts)
            if (effect := effects[arm][metric]) is None or not leaked.is_finite:
                return None
            return Launch(effect, seen_part, leaked, self._fit.leakage)

        arms, metrics = found.effect.shape
        return [[launch(arm, metric) for metric in range(metrics)] for arm in range(arms)]

    def untreated_means(self) -> Floats:
        """What each outcome's mean would be if no one were treated."""
        _, contrasts = self._launched
        untreated = contrasts[0, 0]  # the control's mean, which is the same for every arm
        means: Floats = untreated @ self._fit.coefficients + self._shift
        return means

    def _linearise(self, control: Floats, effects: Floats) -> tuple[Linearised, Floats]:
        """From contrasts of the coefficients to effects, with their slopes for the delta method.

        It also returns the contrasts, as arms × (control's mean, effect) × regressors.
        """
        terms = np.stack(np.broadcast_arrays(control, effects), axis=1)
        values = terms @ self._fit.coefficients
        values[:, 0] += self._shift
        return linearise(values[:, :, self._metrics].swapaxes(1, 2), self._resolution), terms

    def _intervals(self, estimates: Floats, slopes: Floats, terms: Floats) -> Floats:
        """`slopes` is arms × metrics × terms × outcomes, as `linearise` gives it."""
        is_finite = np.isfinite(slopes).all(axis=(2, 3)) & np.isfinite(estimates)
        slopes = np.where(is_finite[..., None, None], slopes, 0)
        by_regressor = np.einsum("amtd,atp->amdp", slopes, terms)
        margins, freedom = self._fit.margins(
            np.concatenate(by_regressor), np.tile(self._metrics, (len(terms), 1))
        )
        errors = (margins / t_quantile(freedom, 0.975)).reshape(estimates.shape)
        resolution = (abs(slopes).sum(axis=2) * self._resolution).sum(axis=2)
        found = np.array([*settle(estimates, errors, resolution), freedom.reshape(estimates.shape)])
        return np.where(is_finite, found, np.nan)
