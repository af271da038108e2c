"""Made-up daily outcomes on a real graph, with lasting and passing noise that both follow it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

import netexp_spark as ne
from benchmarks.rehearsals import neighbours_in
from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.estimation.launch import Launch
from netexp_spark.experiment.estimation.sample import Population
from netexp_spark.experiment.estimation.trial import Question, Trial
from netexp_spark.experiment.estimators import corrected
from netexp_spark.experiment.plan.mechanism import UnitAssignment
from netexp_spark.runtime.arrays import Floats

_WEEKDAYS = np.array([0.9, 0.9, 0.95, 1, 1.05, 1.2, 1.0])


class Habits(NamedTuple):
    """Spreads are of the logarithm of a node's daily rate."""

    rate: float  # of events a day
    lasting: float
    passing: float  # a shock for one day, which neighbours share
    drift: float = 0.0  # a shock that fades by a tenth each day
    amounts: float | None = None  # the spread of each event's value, if it has one


HABITS = {
    "steady views": Habits(4, 0.6, 0.3),
    "drifting views": Habits(4, 0.6, 0.2, drift=0.3),
    "rare purchases": Habits(0.2, 0.7, 0.2, amounts=0.7),
}


class Town:
    """A graph, and what lasts about its nodes."""

    def __init__(self, graph: ne.Graph, seed: int) -> None:
        self.graph, self.random = graph, np.random.default_rng(seed)
        [whole] = graph.whole().collect()
        self.size = len(whole.keys)
        self._steps = neighbours_in(graph, whole.nodes, self.size).shares[:, : self.size]
        degrees = np.log1p(whole.degrees)
        self.trait = (self.shock() + 0.7 * (degrees - degrees.mean()) / degrees.std()) / 1.22
        self.ids = graph.codes()  # which are the ids, as those are integers

    def shock(self) -> Floats:
        """Normal, with a variance of 1, half of which neighbours share."""
        shared = self._steps @ (self._steps @ self.random.normal(size=self.size))
        shared = ndtri((shared.argsort().argsort() + 0.5) / self.size)
        return np.asarray((shared + self.random.normal(size=self.size)) / 2**0.5)

    def live(
        self, habits: Habits, days: int, drift: Floats, lift: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Each day's totals, and where the drift ends."""
        totals = np.empty((days, self.size))
        for day in range(days):
            if habits.drift:
                drift = 0.9 * drift + 0.19**0.5 * self.shock()
            level = (
                habits.lasting * self.trait + habits.passing * self.shock() + habits.drift * drift
            )
            totals[day] = self.random.poisson(
                habits.rate * _WEEKDAYS[day % 7] * np.exp(level) * (1 + lift)
            )
            if habits.amounts:
                totals[day] *= self.random.lognormal(0, habits.amounts, self.size)
        return totals, drift

    def as_log(self, totals: Floats) -> pd.DataFrame:
        days, nodes = np.nonzero(totals)
        dates = pd.Timestamp("2027-01-04") + pd.to_timedelta(days, "D")
        return pd.DataFrame({"user": self.ids[nodes], "date": dates, "y": totals[days, nodes]})


@dataclass
class Rollout:
    """A design, drawn again and again, and the code that `analyze` estimates a launch with."""

    town: Town
    design: ne.Design

    def __post_init__(self) -> None:
        self._units, plan = self.design.clustering.labels, self.design.randomised.plan
        sizes = np.bincount(self._units)
        self._mechanism = plan.rehearse(sizes)
        if plan.blocks is not None:
            blocks = np.full(len(sizes), -1)
            for row in plan.blocks.collect():
                blocks[row.cluster] = row.block
            self._mechanism = plan.mechanism(blocks)
        self._near = neighbours_in(self.town.graph, self._units, len(sizes))
        self._populations: dict[int, tuple[Floats, Population]] = {}

    def draw(self, replicate: int) -> Floats:
        """Each node's share of a launch's effect: half by its arm, and half by its neighbours."""
        self._arms = self._mechanism.draw(1, replicate)
        self.treated = self._arms[self._units]
        exposure = self._near.shares @ np.append(self._arms, 0.0)
        return np.asarray((self.treated + exposure) / 2)

    def launches(
        self, outcomes: Floats, covariates: Floats, columns: list[list[int]] | None = None
    ) -> list[Launch | None]:
        """Both arrays are columns × nodes. The same `covariates` are prepared only once."""
        if id(covariates) not in self._populations:
            centred = (covariates - covariates.mean(axis=1, keepdims=True)).T
            population = Population(
                np.arange(self.town.size + 1), centred, self._near.homes, self._near
            )
            self._populations[id(covariates)] = covariates, population
        shift, population = outcomes.mean(axis=1), self._populations[id(covariates)][1]
        sample = population.under(UnitAssignment(self._arms, self._mechanism), outcomes.T - shift)
        places = None if columns is None else np.array(columns)
        question = Question({}, self._mechanism.shares, shift, True, places)
        fit = corrected.estimate(Trial.in_one_block(question, sample))
        return list(fit.results()[0]) if fit else [None] * len(columns or outcomes)


def as_finding(metric: str, launch: Launch) -> Finding:
    return Finding.of((metric, "treatment", "corrected"), launch)
