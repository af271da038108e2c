"""The two answers for a switchback: the gap between the arms, and a launch that lasts.

A launch is the sum of the effects of this period's arm and of the two before it. If the effect's
half-life is a whole period, what comes later still is a third of what those two added. The interval
allows for a half, and for whatever the data clearly show at later lags.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netexp_spark.experiment.estimation.fit import CovarianceFit, Fit, Terms
from netexp_spark.experiment.estimation.inference import Effect, Interval
from netexp_spark.experiment.estimation.lags import (
    DIRECT,
    SPILLOVER,
    LagFit,
    LagScores,
    Switchback,
    Term,
)
from netexp_spark.experiment.estimation.launch import Launch, range_of_launch, unseen_share
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.estimation.student import margins_of
from netexp_spark.experiment.estimation.trial import Metrics, Trial
from netexp_spark.runtime.arrays import Floats

COUNTED, LATER, NEXT = range(3), range(3, 7), -1  # lags
_TAIL = 0.5  # what may come after some lags, over what those carried
_CLEAR = 1.0  # standard errors
_FREEDOM_FOR_LATER = 6
# With a half-life of one period, what the lags from 2 on add, over what the first two do.
_SLOWEST = 0.55


class BuildUp(NamedTuple):
    """How the effect on a cluster grows after a switch. Each is as `Fit.effects` has it."""

    effects: Floats  # by the periods since the switch, each with all those before it
    slowness: Floats | None  # what comes later than the interval allows for, in the same direction
    anticipation: Floats | None  # of the next period's arm, which must be 0

    def pick(self, metric: int) -> "BuildUp":
        effects, *tests = (None if each is None else each[..., 0, metric] for each in self)
        assert effects is not None
        return BuildUp(effects, *tests)


class _Totals(NamedTuple):
    """The outcomes, with the scale of a node's total over the run."""

    switchback: Switchback
    scores: LagScores
    metrics: Metrics
    means: Floats

    @classmethod
    def of(cls, trial: Trial, terms: Sequence[Term]) -> "_Totals":
        switchback = trial.switchback
        assert switchback is not None
        spells, periods = switchback.spells, len(switchback.periods)

        def spread_out(sample: Sample) -> Floats:
            found = np.zeros((spells, sample.outcomes.shape[1]))
            found[sample.population.spells] = sample.outcomes
            return found

        totals = trial.add_up(spread_out).reshape(spells // periods, periods, -1)
        scale, (columns, shift, squares) = spells / switchback.groups.nodes.sum(), trial.metrics
        metrics = Metrics(columns, scale * shift, scale**2 * squares)
        means = scale * totals.mean(axis=(0, 1))
        return cls(switchback, LagScores(switchback, totals + shift, terms), metrics, means)


class LagSum(CovarianceFit):
    """The effect that is a weighted sum of a fit's terms."""

    def __init__(self, totals: _Totals, fit: LagFit, weights: Floats) -> None:
        switchback, scores = totals.switchback, totals.scores
        doses = scores.doses[[scores.terms.index(term) for term in fit.terms]]
        nodes = switchback.groups.nodes.sum()
        self._scale = switchback.spells / nodes
        # The control's mean is what was seen, less what the treatment added to it.
        sums = np.array([-doses / nodes, len(switchback.periods) * weights])
        values, deviations = sums @ fit.values, sums @ fit.deviations
        values[0] += totals.means
        covariance = np.tensordot(deviations, deviations, (0, 0))
        super().__init__(totals.metrics, Terms(values, covariance, np.full(2, fit.freedom)))

    def results(self, by_sign: Floats | float = 0.0) -> Sequence[Sequence[Effect | Launch | None]]:
        return self._with_lifts(by_sign * self._scale)


def estimate_gap(trial: Trial) -> Fit | None:
    terms = [Term(DIRECT, 0)]
    totals = _Totals.of(trial, terms)
    return None if (fit := totals.scores.fit(terms)) is None else LagSum(totals, fit, np.ones(1))


def estimate_launch(trial: Trial) -> "Lasting | None":
    assert trial.switchback is not None
    sources = [DIRECT, SPILLOVER] if trial.switchback.groups.leakage else [DIRECT]
    counted = [Term(source, lag) for source in sources for lag in COUNTED]
    every = [*counted, *(Term(DIRECT, lag) for lag in (*LATER, NEXT))]
    totals = _Totals.of(trial, every)
    if (fit := totals.scores.fit(counted)) is None:
        return None
    longer = totals.scores.fit(every)
    longer = longer if longer and longer.freedom >= _FREEDOM_FOR_LATER else None
    return Lasting(totals, fit, longer, trial.unknown_edges)


class Lasting(LagSum):
    def __init__(
        self, totals: _Totals, fit: LagFit, longer: LagFit | None, unknown_edges: float
    ) -> None:
        """`longer` has the later lags too, if the draws are enough for those."""
        self._totals, self._fit, self._longer = totals, fit, longer
        groups = totals.switchback.groups
        self._leakage = groups.leakage
        self._unseen_share = unseen_share(unknown_edges, groups.leakage, groups.alone)
        super().__init__(totals, fit, self._launch(COUNTED))

    def ranges(self, effects: Floats) -> Floats:
        margins = margins_of(effects[1], effects[2])
        return range_of_launch(effects[0] + np.array([-margins, margins]), self.unknown())

    def results(self, by_sign: Floats | float = 0.0) -> Sequence[Sequence[Launch | None]]:
        [effects], unknown = self._with_lifts(by_sign * self._scale), self.unknown()[0]
        missed = self._launch(COUNTED) - self._fit.pick(DIRECT, [0])
        tests = LagSum(self._totals, self._fit, missed).intervals()[:, 0].T.tolist()
        return [
            [
                Launch(effect, test[0], Interval(*test), self._leakage, float(beyond))
                if effect
                else None
                for effect, test, beyond in zip(effects, tests, unknown, strict=True)
            ]
        ]

    def build_up(self) -> BuildUp:
        fit = self._longer or self._fit
        lags = [*COUNTED, *(LATER if self._longer else ())]

        def add_up(weights: Floats) -> Floats:
            return LagSum(self._totals, fit, weights).effects()

        effects = np.array([add_up(fit.pick(DIRECT, lags[: lag + 1])) for lag in lags])
        if self._longer is None:
            return BuildUp(effects, None, None)
        slowness = add_up(fit.pick(DIRECT, lags[2:]) - _SLOWEST * fit.pick(DIRECT, lags[:2]))
        slowness[0] *= np.sign(effects[-1, 0])
        return BuildUp(effects, slowness, add_up(fit.pick(DIRECT, [NEXT])))

    def _launch(self, lags: Sequence[int]) -> Floats:
        return self._fit.pick(DIRECT, lags) + self._leakage * self._fit.pick(SPILLOVER, lags)

    def _errors(self, slopes: Floats) -> Floats:
        errors, freedom, _ = super()._errors(slopes)
        # Half of the periods had any effect that was missed, so the control's mean holds half.
        slopes = (slopes[0, :, 1] - slopes[0, :, 0] / 2) * len(self._totals.switchback.periods)

        def carry(values: Floats) -> Floats:
            return np.asarray((values[..., self.metrics.columns] * slopes).sum(axis=-1))

        biases = _TAIL * abs(carry(self._launch(COUNTED[1:]) @ self._fit.values))
        if longer := self._longer:
            later = longer.pick(DIRECT, LATER)
            noise = np.linalg.norm(carry(later @ longer.deviations), axis=0)
            shown = abs(carry(later @ longer.values)) - _CLEAR * noise
            biases = np.maximum(biases, (1 + _TAIL) * shown)
        return np.array([errors, freedom, biases[None]])

    def unknown(self) -> Floats:
        """What edges that the graph lacks may add."""
        spillover = LagSum(self._totals, self._fit, self._fit.pick(SPILLOVER, COUNTED))
        return np.asarray(self._unseen_share * np.nan_to_num(spillover.estimates))
