"""For `analyze`: the measured nodes as arrays, in blocks of whole clusters."""

from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.engine.shards import Shared
from netexp_spark.experiment.analysis.checks.joins import Overlap
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.estimation.sample import Population, Sample
from netexp_spark.experiment.exposure.neighbours import Neighbours
from netexp_spark.experiment.plan.mechanism import FirstStage, Mechanism, UnitAssignment
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.runtime.arrays import Flags, Floats, Ints, starts_of_runs
from netexp_spark.runtime.rows import take_rows


@dataclass(frozen=True)
class GraphLink:
    """How the assignment stands to the graph."""

    shared: Shared[UnitAssignment]  # with the units numbered as `Neighbours` has them
    overlap: Overlap  # of the graph's nodes with the assigned ones
    has_arms: bool  # the measured nodes do


@dataclass(frozen=True)
class Observations:
    """One block, with a row for each node that is measured, whether or not it has an outcome."""

    clusters: Ints  # numbered from 0 in each block. A node without an arm is one by itself.
    arms: Ints | None
    is_alone: Flags
    has_row: Flags
    is_newcomer: Flags
    is_outside: Flags  # the traffic. Such a node counts as in the control.
    values: Floats  # nodes × columns, NaN where missing
    blocks: Ints | None = None  # of the assignment, if its replays need them. Negative for none.
    neighbours: Neighbours | None = None
    # As in `Population`. Under a saturation design, the chances are the cluster's actual shares.
    chances: Floats | None = None
    strata: Ints | None = None
    saturations: Floats | None = None
    spells: Ints | None = None

    def column_sums(self) -> Floats:
        """For each column: how many values there are, their sum, and the least and greatest."""
        known = ~np.isnan(self.values) & ~(self.is_newcomer | self.is_outside)[:, None]
        least, greatest = (
            self.values.min(0, initial=np.inf, where=known),
            self.values.max(0, initial=-np.inf, where=known),
        )
        return np.array([known.sum(axis=0), self.values.sum(axis=0, where=known), least, greatest])

    def is_among(self, selection: Selection) -> Flags:
        """Which nodes the selection is about, whether or not they have an outcome."""
        kept = (self.is_alone == (selection.level == "nodes")) | (selection.level == "all")
        kept &= self.is_newcomer == selection.newcomers
        kept &= ~self.is_outside | selection.outsiders
        for column, value in selection.where:
            kept &= self.values[:, column] == value
        if selection.saturation is not None:
            kept &= self.saturations == selection.saturation
        if selection.weight is not None:
            kept &= self.values[:, selection.weight] > 0
        return np.asarray(kept)

    def select(self, selection: Selection, means: Floats) -> tuple[Ints, Floats]:
        """The rows, and their outcomes less the shift."""
        outcomes = self.values[:, selection.outcomes]
        is_missing = np.isnan(outcomes.sum(axis=1))
        rows = np.flatnonzero(self.is_among(selection) & (~is_missing | selection.missingness))
        if selection.missingness:
            return rows, is_missing[rows, None].astype(np.float64)
        if selection.equals is not None:
            return rows, (outcomes[rows] == selection.equals).astype(np.float64)
        return rows, outcomes[rows] - selection.shift(means)

    def units_of(self, rows: Ints) -> Ints:
        """Numbered from 0 among these rows."""
        is_first = self.is_alone[rows]
        is_first[starts_of_runs(self.clusters[rows])] = True
        return np.cumsum(is_first) - 1

    def mechanism(self, plan: Plan) -> tuple[Ints, Mechanism]:
        """Each node's unit among this block's, and how to replay those by themselves."""
        rows, units = np.flatnonzero(self.is_among(Selection(()))), np.zeros(len(self.values), int)
        units[rows] = self.units_of(rows)
        firsts = rows[starts_of_runs(units[rows])]
        blocks = np.full(len(firsts), -1) if self.blocks is None else self.blocks[firsts]
        if self.saturations is not None:
            stage = FirstStage.of(self.clusters[firsts], self.saturations[firsts])
            return units, plan.mechanism(blocks, first_stage=stage)
        return units, plan.mechanism(blocks, take_rows(self.chances, firsts))

    def sample(self, selection: Selection, means: Floats, link: GraphLink | None) -> Sample:
        """A missing covariate counts as its mean, which is fair as it precedes the assignment."""
        (rows, outcomes), columns = self.select(selection, means), list(selection.covariates)
        covariates = np.nan_to_num(
            self.values[np.ix_(rows, np.array(columns, int))] - means[columns]
        )
        clusters = rows if selection.level == "nodes" else self.clusters[rows]
        starts = np.append(starts_of_runs(clusters), len(rows))
        arms = None if self.arms is None else self.arms[rows]
        at = selection.weight
        population = Population(
            starts,
            covariates,
            weights=None if at is None else self.values[rows, at] / means[at],
            chances=take_rows(self.chances, rows) if self.saturations is None else None,
            strata=take_rows(self.strata, rows),
            saturations=take_rows(self.saturations, rows),
            spells=take_rows(self.spells, rows),
        )
        if link is None or (near := self.neighbours) is None:
            return Sample(population, outcomes, arms)
        near = near if len(rows) == len(self.values) else take_rows(near, rows)
        population = replace(
            population, units=near.homes if link.has_arms else None, neighbours=near
        )
        return Sample(population, outcomes, arms, link.shared.value)
