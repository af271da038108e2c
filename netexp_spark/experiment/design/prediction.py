"""The error that an estimator will have, from a few replays of a candidate on the panel.

Each replay has the baseline, or fresh noise, under several sizes of effect. Few are enough, because
each gives its own margin and spread, which vary far less than its estimate. But that spread is too
hopeful where the data are weak, so the estimates count too.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from netexp_spark.experiment.design.panel import Panel
from netexp_spark.experiment.design.stand_ins import scale_baseline, scale_noise
from netexp_spark.experiment.design.units import UnitSums
from netexp_spark.experiment.estimation.sample import Population, Sample
from netexp_spark.experiment.estimation.student import margins_of
from netexp_spark.experiment.estimation.trial import Question, Trial
from netexp_spark.experiment.estimators.table import load_estimator
from netexp_spark.experiment.exposure.populations import MeasuredNodes, memberships_of
from netexp_spark.experiment.noise import draw_noise
from netexp_spark.experiment.plan.mechanism import UnitAssignment
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import random_ranks
from netexp_spark.runtime.rows import take_rows

_TRAFFIC_SAMPLES = 4  # a part of the traffic is tried with this many draws of its clusters
_ERRORS = ndtri((np.arange(50) + 0.5) / 50)  # evenly likely, in standard deviations
_POWER, _STEPS, _REPLAYS_TO_TRUST = 0.8, 20, 24


@dataclass(frozen=True)
class PredictedError:
    """The expected error of an estimator, in standard deviations of the outcome."""

    std_error: float  # of its estimate, with no effect
    mde: float
    rmse: float  # under the assumed effect
    bias: float  # the worst that its interval allows for, likewise
    widths: Mapping[
        float, float
    ]  # of its range, or else its interval, by the size of the spillover
    doubt: float  # the standard error of the width under the assumed one, from the replays
    thresholds: Floats = field(
        repr=False
    )  # for evenly likely draws, the least effect that is found

    def power(self, effects: Floats) -> Floats:
        return np.searchsorted(self.thresholds, effects) / len(self.thresholds)


class Entrant(NamedTuple):
    """A candidate, as a task needs it."""

    sums: UnitSums
    effective: float  # clusters
    traffic: float


@dataclass(frozen=True)
class Rehearsal:
    """What the replays of all candidates share. They compare the smallest arm with the control."""

    plan: Plan
    has_arms: bool
    spillovers: Sequence[float]  # none first, and the assumed one second
    icc: float
    variance: float  # of the outcome, less what covariates explain
    unknown_edges: float
    seed: int
    error_rate: float = 0.05
    is_by_range: bool = False  # an effect counts as found only if its range leaves out 0

    def predict(
        self, panel: Panel, units: Ints, entrant: Entrant, estimators: Sequence[str], replays: int
    ) -> dict[str, PredictedError | None]:
        """None for an estimator that the design is too small for."""
        shift, found = np.zeros(len(self.spillovers)), {name: list[Floats]() for name in estimators}
        question = Question({}, self.plan.chances, shift, self.has_arms, None, self.unknown_edges)
        for sample in self._replay(panel, units, entrant, replays):
            for name in estimators:
                trial = Trial.in_one_block(question, sample)
                if (errors := _measure(name, trial, self)) is not None:
                    found[name].append(errors)
        return {
            name: self._summarise(np.array(errors)) if 2 * len(errors) > replays else None
            for name, errors in found.items()
        }

    def _replay(
        self, panel: Panel, units: Ints, entrant: Entrant, replays: int
    ) -> Iterator[Sample]:
        count, near = len(entrant.sums.sizes), panel.neighbours(units, len(entrant.sums.sizes))
        is_measured = np.full(panel.size, self.has_arms) | (panel.block.degrees > 0)
        if panel.scores is not None:
            is_measured &= ~np.isnan(panel.scores)
        if not len(rows := np.flatnonzero(is_measured)):
            return
        measured = take_rows(near, rows)
        memberships = memberships_of(measured.homes, measured.shares, has_arms=self.has_arms)
        members = np.asarray(memberships.sum(axis=0)).ravel()
        spread, icc = scale_noise(members, entrant.effective, panel.share, self.icc)
        fixed = None
        if panel.scores is not None:
            fixed = scale_baseline(
                panel.scores[rows], measured, entrant.sums, panel.share, self.variance
            )
        draws = 1 if entrant.traffic == 1 else min(_TRAFFIC_SAMPLES, replays)
        for draw in range(draws):
            chosen = _draw_traffic(count, entrant.traffic, self.seed + draw)
            if len(chosen) < 2 * len(self.plan.arms):
                return
            if len(chosen) < count:
                places = np.full(count + 1, len(chosen), np.int32)
                places[chosen] = np.arange(len(chosen))
                near = panel.neighbours(places[units], len(chosen))
            inside = np.flatnonzero((near.homes[rows] < len(chosen)) | (not self.has_arms))
            inside = inside[np.argsort(near.homes[rows[inside]], kind="stable")]
            nodes = MeasuredNodes(rows[inside], {}, take_rows(near, rows[inside]), {})
            population = nodes.population(has_arms=self.has_arms)
            mechanism = entrant.sums.mechanism(self.plan, chosen)
            for number in range(draw, replays * bool(len(inside)), draws):
                noise = fixed
                if noise is None:
                    noise = draw_noise(rows, memberships, icc, self.seed, number)
                    noise *= spread * np.sqrt(self.variance)
                assignment = UnitAssignment(mechanism.draw(self.seed, number), mechanism)
                yield self._with_effects(population, assignment, noise[inside])

    def _with_effects(
        self, population: Population, assignment: UnitAssignment, noise: Floats
    ) -> Sample:
        """A straight line, in which a node's own arm does as much as all its neighbours'."""
        sample = population.under(assignment, noise[:, None])
        response = sample.treated_shares.sum(axis=1) * (sample.neighbours.degrees > 0)
        if self.has_arms:
            response += sample.arms > 0
        outcomes = noise[:, None] + np.outer(response, self.spillovers)
        return replace(sample, outcomes=outcomes - outcomes.mean(axis=0))

    def _summarise(self, errors: Floats) -> PredictedError:
        """From replays × what `_measure` gives × sizes of effect."""
        estimates, spreads, biases, margins, widths = errors.swapaxes(0, 1)
        effects = np.multiply(self.spillovers, 1 + self.has_arms)
        # The replays' own errors count for more as there are more of them.
        trust = len(errors) / (len(errors) + _REPLAYS_TO_TRUST)
        seen = np.sqrt(trust) * (estimates - effects) * np.where(effects < 0, -1, 1)
        unseen = np.sqrt((1 - trust) * np.square(spreads).mean(axis=0))
        rmses, order = (
            np.hypot(np.sqrt(np.square(seen).mean(axis=0)), unseen),
            abs(effects).argsort(),
        )
        # The spread errs only on the hopeful side, so lucky replays must not promise even less.
        std_error = max(rmses[0], np.sqrt(np.square(spreads[:, 0]).mean()))
        unseen = np.sqrt(unseen[0] ** 2 + std_error**2 - rmses[0] ** 2)
        # A larger effect widens the margin, so the least that is found is a fixed point.
        thresholds = np.zeros((len(errors), len(_ERRORS)))
        for found, needed in zip(thresholds, margins - seen, strict=True):
            for _ in range(_STEPS):
                found[:] = np.interp(found, abs(effects[order]), needed[order]) - unseen * _ERRORS
        return PredictedError(
            float(std_error),
            float(np.quantile(thresholds, _POWER)),
            float(rmses[1]),
            float(biases[:, 1].mean()),
            dict(zip(self.spillovers, widths.mean(axis=0).tolist(), strict=True)),
            float(widths[:, 1].std() / np.sqrt(max(1, len(widths) - 1))),
            np.sort(thresholds.ravel()),
        )


def _measure(estimator: str, trial: Trial, rehearsal: Rehearsal) -> Floats | None:
    """Of the smallest arm: the estimate, its spread, bias and margin, and the range's width."""
    if (fit := load_estimator(estimator)(trial)) is None:
        return None
    estimates, errors, freedom, biases = fit.intervals()
    margins = margins_of(errors, freedom, biases, rehearsal.error_rate)
    ends = fit.ranges(np.array([estimates, margins / margins_of(1.0, freedom), freedom]))
    found = np.array(
        [
            estimates,
            fit.spreads(),
            biases,
            estimates - ends[0] if rehearsal.is_by_range and ends is not None else margins,
            2 * margins if ends is None else ends[1] - ends[0],
        ]
    )
    found = found[:, np.argmin(trial.chances[1:])]
    return found if np.isfinite(found).all() else None


def _draw_traffic(units: int, traffic: float, seed: int) -> Ints:
    ranks = random_ranks(np.arange(units), seed, "traffic")
    return np.sort(np.argsort(ranks)[: round(traffic * units)])
