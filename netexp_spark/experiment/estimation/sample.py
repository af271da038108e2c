"""What an estimator sees of one block: some nodes, their arms and their outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import is_
from typing import Any, TypeVar

import numpy as np

from netexp_spark.experiment.exposure.neighbours import Neighbours, with_outsiders
from netexp_spark.experiment.plan.mechanism import UnitAssignment
from netexp_spark.runtime.arrays import Floats, Ints

Made = TypeVar("Made")


class _Remembering:
    def once(self, make: Callable[..., Made], *arguments: Any) -> Made:
        """`make(self, *arguments)`, which is worked out again only for other arguments."""
        made = vars(self).setdefault("_made", {})
        if make not in made or not all(map(is_, made[make][0], arguments)):
            made[make] = arguments, make(self, *arguments)
        return made[make][1]


@dataclass(frozen=True)
class Population(_Remembering):
    """Measured nodes in whole clusters, with all that stays the same from replay to replay."""

    starts: Ints  # where each cluster's nodes start, and where the last one's end
    covariates: Floats  # nodes × covariates, less a constant near their mean
    units: Ints | None = None  # each node's, to replay. The users of a two-sided graph have none.
    neighbours: Neighbours | None = None
    frequencies: Floats | None = None  # if rows stand for several nodes, how many (condensed.py)
    weights: Floats | None = None  # of a survey, with a mean near 1
    chances: Floats | None = None  # nodes × arms, if they differ between the nodes
    strata: Ints | None = None  # each node's, numbered as `Stratification` says. −1 for none.
    saturations: Floats | None = None  # the treated share that each node's cluster drew
    spells: Ints | None = None  # of a switchback, whose rows they are

    @cached_property
    def clusters(self) -> Ints:
        """Each node's, numbered from 0."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def with_saturations(self, saturations: Floats) -> "Population":
        """For another draw of them. What was worked out once does not depend on those."""
        made = replace(self, saturations=saturations)
        vars(made)["_made"] = vars(self).setdefault("_made", {})
        return made

    def under(self, assignment: UnitAssignment, outcomes: Floats) -> "Sample":
        arms = None if self.units is None else with_outsiders(assignment.unit_arms)[self.units]
        return Sample(self, outcomes, arms, assignment)


@dataclass(frozen=True)
class Sample(_Remembering):
    """A population under one assignment. What an estimator's row does not need may be absent."""

    population: Population
    outcomes: Floats  # nodes × outcomes, less a constant near their mean
    given_arms: Ints | None
    given_assignment: UnitAssignment | None = None

    @property
    def arms(self) -> Ints:
        """Each node's, numbered from 0, the control."""
        assert self.given_arms is not None
        return self.given_arms

    @property
    def assignment(self) -> UnitAssignment:
        assert self.given_assignment is not None
        return self.given_assignment

    @property
    def neighbours(self) -> Neighbours:
        assert self.population.neighbours is not None
        return self.population.neighbours

    @cached_property
    def treated_shares(self) -> Floats:
        """The share of each node's neighbours in each arm but the control."""
        return self.neighbours.treated_shares(*self.assignment)

    @cached_property
    def weights(self) -> Floats | None:
        """A node's sample weight over its chance of its arm, or None if all count alike.

        One that could not have been in every arm has no counterpart there, and counts for nothing.
        """
        weights, chances = self.population.weights, self.population.chances
        if chances is None:
            return weights
        of_arm = np.where(chances.all(axis=1), chances[np.arange(len(chances)), self.arms], np.inf)
        return (1 if weights is None else weights) / (of_arm * chances.shape[1])

    def count_clusters(self, arms: int) -> Ints:
        """How many have a node in each arm."""
        is_present = np.zeros((arms, len(self.population.starts) - 1), np.bool_)
        is_present[self.arms, self.population.clusters] = True
        return np.asarray(is_present.sum(axis=1))
