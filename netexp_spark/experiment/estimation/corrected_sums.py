"""The one pass over the nodes that `corrected` needs: its equations, added up by cell.

A node's features are 1, its leakage, log(1 + degree) and the user's covariates, with a slope in
each arm. Then come its degree, its cluster's mean covariates and its share of neighbours outside
the experiment, with one slope each. Its regressors X_i are those, and its foreign exposure to each
arm but the control. Each cell g (cells.py) gets

    a row for each feature f:   Σ over the nodes i in g of   f_i (X_i, y_i)
    a last row:                 Σ over all nodes i of        k_i C_ig (X_i, y_i)

The last row is counted for the unit that caused the exposure, not the one that received it. One
unit's arm moves the exposure in many others, and this is what lets the error bar see that (Adão,
Kolesár and Morales 2019).
"""

from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.experiment.estimation.cells import UnitCells, cells_of
from netexp_spark.experiment.estimation.foreign_exposure import ForeignExposure
from netexp_spark.experiment.estimation.sample import Population
from netexp_spark.experiment.plan.mechanism import Mechanism, UnitArms
from netexp_spark.runtime.arrays import Floats, Ints, kernel

CONSTANT, LEAKAGE = 0, 1  # their places among the features
_UNITS_PER_CLUSTER_MEAN = 20  # with fewer, the slopes on clusters' means would fit their noise


@dataclass(frozen=True)
class Regressors:
    """Those of one population."""

    foreign: ForeignExposure
    features: Floats  # nodes × features
    per_arm: int  # how many of the features, from the first, have a slope in each arm

    @staticmethod
    def of(population: Population, mechanism: Mechanism) -> "Regressors":
        neighbours = population.neighbours
        assert neighbours is not None
        foreign = ForeignExposure.of(neighbours.homes, neighbours.shares, mechanism)
        degrees, given = neighbours.degrees, list(population.covariates.T)
        columns = [np.ones(len(degrees)), foreign.leakage, np.log1p(degrees), *given]
        per_arm = len(columns)
        # Hubs count for much in the instrument, and activity often grows faster than log degree.
        columns.append(degrees)
        if given and len(mechanism.members) >= _UNITS_PER_CLUSTER_MEAN * len(given):
            _, unit, sizes = np.unique(foreign.homes, return_inverse=True, return_counts=True)
            columns += [(np.bincount(unit, column) / sizes)[unit] for column in given]
        if population.has_outsiders:
            columns.append(foreign.outside)
        return Regressors(foreign, np.column_stack(columns), per_arm)

    def sums(self, outcomes: Floats, unit_arms: UnitArms, mechanism: Mechanism) -> "Sums":
        """The equations under one assignment, added up by cell."""
        cell_of, cells = cells_of(unit_arms, mechanism)
        matrix, arms = self.foreign.shares, len(mechanism.shares)
        held, caused, strengths = _add_up(
            (matrix.indptr, _look_up(cell_of, matrix.indices), matrix.data, self.foreign.weights),
            (_look_up(cell_of, self.foreign.homes), self.features, np.ascontiguousarray(outcomes)),
            cells.arms,
            (cells.arms == np.arange(1, arms)[:, None]) - mechanism.shares[1:, None],
        )
        # The kernel keeps one arm's columns. Here they move to their places among all the arms'.
        count, per_arm = self.features.shape[1], self.per_arm
        rest = slice(per_arm, count + arms - 1 + outcomes.shape[1])
        in_arm = np.eye(arms)[cells.arms][:, None, :, None] * held[:, :, None, :per_arm]
        by_arm = np.concatenate((in_arm, caused[:, None, :, :per_arm]), axis=1)
        others = np.concatenate((held[:, :, rest], caused[:, None, :, rest].sum(axis=2)), axis=1)
        return Sums(
            np.concatenate((by_arm.reshape(len(held), count + 1, -1), others), axis=2),
            strengths,
            float(self.foreign.outside.sum()),
            cells,
            mechanism.shares,
            per_arm,
        )

    def predict(self, unit_arms: UnitArms, chances: Floats, coefficients: Floats) -> Floats:
        separate, shared = np.hsplit(self.features, [self.per_arm])
        by_arm, rest = np.vsplit(coefficients, [len(chances) * self.per_arm])
        fitted: Floats = np.hstack((shared, self.foreign.under(unit_arms, chances))) @ rest
        for arm, slopes in enumerate(np.vsplit(by_arm, len(chances))):
            rows = unit_arms[self.foreign.homes] == arm
            fitted[rows] += separate[rows] @ slopes
        return fitted


@dataclass(frozen=True)
class Sums:
    rows: Floats  # cells × (features + 1) × (regressors + outcomes)
    strengths: Floats  # for each cell, Σ k C² and Σ k² C² over the exposure that it caused
    outside: float  # the nodes' total share of neighbours outside the experiment
    cells: UnitCells
    chances: Floats  # of each arm
    per_arm: int

    def __add__(self, other: "Sums") -> "Sums":
        """Of other nodes under the same assignment."""
        return replace(
            self,
            rows=self.rows + other.rows,
            strengths=self.strengths + other.strengths,
            outside=self.outside + other.outside,
        )


@kernel
def _look_up(cell_of: Ints, units: Ints) -> Ints:
    """The same as `cell_of[units]`, which would first copy the units into 64 bits."""
    cells = np.empty(len(units), np.int16)
    for at in range(len(units)):
        cells[at] = cell_of[np.uint32(units[at])]
    return cells


@kernel
def _add_up(
    exposure: tuple[Ints, Ints, Floats, Floats],
    nodes: tuple[Ints, Floats, Floats],
    arms: Ints,
    surprises: Floats,
) -> tuple[Floats, Floats, Floats]:
    """For each cell: its features' rows, its last row by the exposed node's arm, and strengths.

    `surprises` is z − p, as arms but the control × cells.
    A row holds the features, the foreign exposures and the outcomes. It is padded to a multiple of
    four, and indices are unsigned, because the `aa` check spends its time in this loop.
    """
    (offsets, cells, shares, weights), (homes, features, outcomes) = exposure, nodes
    count, others = features.shape[1], len(surprises)
    width = (count + others + outcomes.shape[1] + 3) // 4 * 4
    held, caused = np.zeros(len(arms) * count * width), np.zeros(len(arms) * (others + 1) * width)
    strengths, row = np.zeros((len(arms), 2)), np.zeros(width)
    for node in range(len(homes)):
        first, end = np.uint64(offsets[node]), np.uint64(offsets[node + 1])
        for feature in range(count):
            row[feature] = features[node, feature]
        home, weight, foreign = homes[node], weights[node], 0.0
        for at in range(first, end):
            cell, value = np.uint16(cells[at]), weight * shares[at]
            foreign += shares[at] * surprises[0, cell]
            strengths[cell, 0] += value * shares[at]
            strengths[cell, 1] += value * value
        row[count] = foreign
        for other in range(1, others):
            row[count + other] = 0
            for at in range(first, end):
                row[count + other] += shares[at] * surprises[other, cells[at]]
        for outcome in range(outcomes.shape[1]):
            row[count + others + outcome] = outcomes[node, outcome]

        for column in range(0, width, 4):
            four = row[column], row[column + 1], row[column + 2], row[column + 3]
            for feature in range(count):
                _add_four(held, (home * count + feature) * width + column, row[feature], four)
            start, step = arms[home] * width + column, (others + 1) * width
            for at in range(first, end):
                _add_four(caused, cells[at] * step + start, weight * shares[at], four)
    return held.reshape(len(arms), count, width), caused.reshape(len(arms), -1, width), strengths


@kernel
def _add_four(
    totals: Floats, start: int, factor: float, four: tuple[float, float, float, float]
) -> None:
    at = np.uint64(start)
    for offset in range(4):
        totals[at + np.uint64(offset)] += factor * four[offset]
