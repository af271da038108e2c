"""The one pass over the users that a two-sided experiment needs. `two_sided.py` has the method.

With W_ig the share of user i's items in the unit g, z_g that unit's arm and p the arm's chance,

    u_i = Σ_g W_ig (z_g − p)        the treated share of its items, less its expectation
    k_i = λ_i p (1 − p) / Var u_i   the weight of u_i as an instrument

where λ_i is the share of its items that are in the experiment at all. That weight makes every
user's own slope count alike, however many items it has (Harshaw and others 2023).

A user's row holds its features, its u for each arm but the control, and its outcomes. The features
are 1, log(1 + degree), k, λ and the covariates.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from netexp_spark.experiment.estimation.cells import UnitCells, cells_of
from netexp_spark.experiment.estimation.sample import Population
from netexp_spark.experiment.estimation.shapes import sum_seen_shares
from netexp_spark.experiment.plan.mechanism import Mechanism, UnitArms
from netexp_spark.runtime.arrays import Floats

# A user who is spread evenly over the units has an exposure that hardly differs from the others',
# and would get a weight without limit. Its variance is taken as at least this share of Σ W².
_LEAST_VARIANCE = 0.5


@dataclass(frozen=True)
class TwoSidedSums:
    products: Floats  # features × columns: Σ feature × row
    caused: Floats  # cells × columns: Σ k W × row, counted for the unit that caused the exposure
    strengths: Floats  # for each cell, Σ (k W)²
    seen_shares: Floats  # see `shapes.sum_seen_shares`
    cells: UnitCells
    chances: Floats  # of each arm

    def __add__(self, other: "TwoSidedSums") -> "TwoSidedSums":
        """Of other users under the same assignment."""
        added = ("products", "caused", "strengths", "seen_shares")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in added})


@dataclass(frozen=True)
class TwoSidedRegressors:
    """Those of one population."""

    shares: csr_array  # W
    weights: Floats  # k
    features: Floats
    seen_shares: Floats

    @staticmethod
    def of(population: Population, mechanism: Mechanism) -> "TwoSidedRegressors":
        assert population.neighbours is not None
        shares, degrees = population.neighbours.shares[:, :-1], population.neighbours.degrees
        inside, variances = shares.sum(axis=1), _exposure_variances(shares, mechanism)
        weights = inside / np.where(
            inside > 0, _usable_variances(shares, variances, mechanism), np.inf
        )
        features = np.column_stack(
            [np.ones(len(inside)), np.log1p(degrees), weights, inside, *population.covariates.T]
        )
        seen = sum_seen_shares(inside, variances, mechanism.shares[1:])
        return TwoSidedRegressors(shares, weights, features, seen)

    def exposures(self, unit_arms: UnitArms, chances: Floats) -> Floats:
        """u under one assignment, with a column for each arm but the control."""
        arms = np.arange(1, len(chances))
        return np.asarray(self.shares @ ((unit_arms[:, None] == arms) - chances[1:]))

    def sums(self, outcomes: Floats, unit_arms: UnitArms, mechanism: Mechanism) -> TwoSidedSums:
        cell_of, cells = cells_of(unit_arms, mechanism)
        exposures = self.exposures(unit_arms, mechanism.shares)
        rows = np.hstack((self.features, exposures, outcomes))
        shares, places = self.shares, cell_of[self.shares.indices].astype(np.int32)
        weighted = shares.data * np.repeat(self.weights, np.diff(shares.indptr))
        by_cell = csr_array((weighted, places, shares.indptr), (len(rows), len(cells.arms)))
        return TwoSidedSums(
            self.features.T @ rows,
            by_cell.T @ rows,
            np.bincount(places, weighted**2, len(cells.arms)).astype(np.float64),
            self.seen_shares,
            cells,
            mechanism.shares,
        )


def _exposure_variances(shares: csr_array, mechanism: Mechanism) -> Floats:
    """Var u / (p (1 − p)) for each user."""
    squares = shares.power(2)
    independent: Floats = squares.sum(axis=1)
    if mechanism.is_independent:
        return independent
    blocks, correlations = mechanism.blocks, mechanism.block_correlations
    by_block = csr_array(
        (shares.data.copy(), blocks[shares.indices], shares.indptr.copy()),
        (shares.shape[0], len(correlations)),
    )
    by_block.sum_duplicates()
    between = by_block.power(2) @ correlations - squares @ correlations[blocks]
    return np.asarray(np.maximum(independent + between, _LEAST_VARIANCE * independent))


def _usable_variances(shares: csr_array, variances: Floats, mechanism: Mechanism) -> Floats:
    """Independent arms also vary the number treated, but that moves all users alike."""
    if not mechanism.is_independent:
        return variances
    common = shares.sum(axis=1) ** 2 / shares.shape[1]
    return np.asarray(np.maximum(variances - common, _LEAST_VARIANCE * variances))
