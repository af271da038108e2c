"""One simulated experiment on a block of whole clusters. This module needs no engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from netexp_spark.experiment.assignment.mechanism import Mechanism, standard_normal
from netexp_spark.experiment.estimation.corrected import Corrected, range_of_launch
from netexp_spark.experiment.estimation.corrected_fit import CorrectedFit
from netexp_spark.experiment.estimation.corrected_sums import CorrectedSample, Sums
from netexp_spark.experiment.estimation.estimators import Estimation, Fits
from netexp_spark.experiment.estimation.foreign_exposure import ForeignExposure
from netexp_spark.experiment.estimation.names import CORRECTED, WEIGHTED
from netexp_spark.experiment.estimation.rounding import settle
from netexp_spark.experiment.estimation.sample import Exposure, Fitted, Sample
from netexp_spark.experiment.exposure import UnitNeighbours
from netexp_spark.experiment.simulation.settings import SimulationSettings
from netexp_spark.experiment.simulation.worlds import EQUILIBRIUM, WORLDS, Situation
from netexp_spark.runtime.arrays import Floats, Ints, starts_of_runs

ALL_EDGES = "all edges"


@dataclass(frozen=True)
class Scenario:
    """Everything about a simulation but the graph and its clusters."""

    settings: SimulationSettings
    estimators: Sequence[str]  # without repeats

    @classmethod
    def of(cls, settings: SimulationSettings) -> "Scenario":
        estimators = (
            [settings.estimators] if isinstance(settings.estimators, str) else settings.estimators
        )
        return cls(settings, list(dict.fromkeys(estimators)))

    @property
    def estimation(self) -> Estimation:
        names = [name for name in self.estimators if name != CORRECTED]
        return Estimation(names, 2, np.zeros(len(self.settings.responses)))

    @property
    def needs_exposure(self) -> bool:
        return any(name in WEIGHTED for name in self.estimators)

    @property
    def is_realistic(self) -> bool:
        return any(response.model in WORLDS for response in self.settings.responses)

    def needs(self, what: str) -> bool:
        """Whether any of the worlds needs this, such as the triangles, which are costly to find."""
        return any(
            WORLDS[r.model].needs == what for r in self.settings.responses if r.model in WORLDS
        )


@dataclass(frozen=True)
class Population:
    """One block of whole clusters, with its nodes in order of cluster."""

    nodes: Ints
    neighbourhood: UnitNeighbours  # as the analysis knows them
    chances: Floats  # of exposure, if they are needed
    ties: Mapping[str, csr_array]  # shares by cluster over other sets of edges, such as all
    traits: Mapping[str, Floats]

    @classmethod
    def concatenate(cls, parts: Sequence["Population"]) -> "Population":
        together = cls(
            np.concatenate([part.nodes for part in parts]),
            UnitNeighbours.concatenate([part.neighbourhood for part in parts]),
            np.concatenate([part.chances for part in parts]),
            {name: vstack([part.ties[name] for part in parts], "csr") for name in parts[0].ties},
            {name: np.concatenate([p.traits[name] for p in parts]) for name in parts[0].traits},
        )
        return together.take(np.lexsort((together.nodes, together.neighbourhood.own)))

    def take(self, rows: Ints) -> "Population":
        return Population(
            self.nodes[rows],
            self.neighbourhood.take(rows),
            self.chances[rows],
            {name: shares[rows] for name, shares in self.ties.items()},
            {name: values[rows] for name, values in self.traits.items()},
        )

    def total_effects(self, scenario: Scenario) -> list[float]:
        zeros = np.zeros(len(self.nodes))
        exposures = dict.fromkeys((*self.ties, EQUILIBRIUM), zeros)
        situation = Situation(zeros, zeros, exposures, self.traits, float(scenario.settings.q))
        return [response.total_effect(situation) for response in scenario.settings.responses]


class Trials:
    """Draws experiments on one population."""

    def __init__(self, population: Population, mechanism: Mechanism, scenario: Scenario) -> None:
        self._population, self._mechanism, self._scenario = population, mechanism, scenario
        self._corrected = None
        if CORRECTED in scenario.estimators:
            neighbourhood = population.neighbourhood
            foreign = ForeignExposure.of(neighbourhood.own, neighbourhood.shares, mechanism)
            degrees = neighbourhood.counts.sum(axis=1)
            self._corrected = CorrectedSample.of(foreign, degrees, np.empty((len(degrees), 0)))

    def sample(self, replicate: int, equilibrium: Floats | None) -> Sample:
        """Draw one experiment. `equilibrium` has each node's exposure, if a world needs that."""
        population, scenario = self._population, self._scenario
        neighbourhood, nodes = population.neighbourhood, population.nodes

        def normal(numbers: Ints, purpose: str) -> Floats:
            return standard_normal(numbers, scenario.settings.seed, f"{purpose} {replicate}")

        def mix(part: Floats, rest: Floats, correlation: float) -> Floats:
            return correlation * part + float(np.sqrt(1 - correlation**2)) * rest

        unit_arms, clusters = (
            self._mechanism.draw(scenario.settings.seed, replicate),
            neighbourhood.own,
        )
        arms, shares = unit_arms[clusters], neighbourhood.treated_shares(unit_arms, 2)
        exposures = {
            name: ties @ np.append(unit_arms, 0.0) for name, ties in population.ties.items()
        }
        if equilibrium is not None:
            exposures[EQUILIBRIUM] = equilibrium[nodes].astype(np.float64)
        situation = Situation(
            arms.astype(np.float64),
            exposures.get(ALL_EDGES, shares[:, 0]),
            exposures,
            population.traits,
            float(scenario.settings.q),
        )
        noise = normal(nodes, "noise")
        if scenario.settings.icc:
            noise = mix(normal(clusters, "cluster effect"), noise, scenario.settings.icc**0.5)
        amounts = normal(nodes, "amount") if scenario.is_realistic else noise
        outcomes = np.array(
            [r.outcomes(situation, noise, amounts) for r in scenario.settings.responses]
        )

        covariates: Floats = np.empty((len(arms), 0))
        if "adjusted" in scenario.estimators:
            followed = population.traits.get("baseline", noise)
            covariate = mix(
                followed, normal(nodes, "covariate"), scenario.settings.covariate_correlation
            )
            covariates = covariate[:, None]
        exposure = None
        if scenario.needs_exposure:
            rows, pivots = neighbourhood.find_exposed(unit_arms)
            exposure = Exposure(rows, population.chances[rows, arms[rows]], pivots)
        starts = np.append(starts_of_runs(clusters), len(clusters))
        return Sample(starts, arms, np.ascontiguousarray(outcomes.T), covariates, shares, exposure)

    def sums(self, replicate: int, sample: Sample) -> Sums | None:
        """The equations of `corrected`, if it is wanted.

        Like `linear`, it is given no covariate.
        """
        if self._corrected is None:
            return None
        unit_arms = self._mechanism.draw(self._scenario.settings.seed, replicate)
        centred = sample.outcomes - [
            response.centre for response in self._scenario.settings.responses
        ]
        return replace(self._corrected, outcomes=centred).sums(unit_arms, self._mechanism)


# An estimator's estimates have a column for each response, and five rows: the estimate, its
# standard error, its df, and the two ends of the range, or 0 if it has none. They are all NaN where
# `analyze` would give no estimate.


def estimates_of(fits: Fits, results: Mapping[str, Fitted]) -> dict[str, Floats]:
    found = {}
    for name, fitted in results.items():
        errors = np.sqrt(abs(np.diag(fitted.covariance[1, :, 1])))
        settled = settle(fitted.values[1], errors, fitted.resolution)
        rows = np.array(np.broadcast_arrays(*settled, fitted.freedom[1], 0, 0))
        found[name] = rows if fits.clusters.min() >= 2 else np.full(rows.shape, np.nan)
    return found


def corrected_estimates_of(sums: Sums | None) -> dict[str, Floats]:
    if sums is None:
        return {}
    responses, fit = len(sums.squares), CorrectedFit(sums)
    if not fit.is_determined:
        return {CORRECTED: np.full((5, responses), np.nan)}
    found = Corrected(fit, np.arange(responses)[:, None], np.zeros(responses))
    effects = found.effects()[:, 0]
    return {
        CORRECTED: np.array(
            [*effects, *range_of_launch(effects, found.seen_parts()[:, 0], fit.leakage)]
        )
    }
