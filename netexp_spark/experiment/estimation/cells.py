"""Cells: the groups of units that an estimator's sums are kept for, and margins made from them.

A cell is one unit. If the units are many, they are pooled at random, and a cell is those of one
pool that share an arm. So the sums stay small whatever the size of the experiment.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from netexp_spark.experiment.plan.mechanism import Mechanism, UnitArms
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import random_ranks

MOST_CELLS, _FEWEST_POOLS = 512, 32
# With very few clusters a margin has no bound. It then stops growing here.
_LEAST_CURVATURE = 0.1


@dataclass(frozen=True)
class UnitCells:
    arms: Ints
    blocks: Ints
    correlations: Floats  # between the arms of the cell and of another in its block

    def within_blocks(self, scores: Floats) -> Floats:
        """Scores whose squares add up to the variance when the arms in a block are correlated."""
        if not self.correlations.any():
            return scores
        sizes, flat = np.bincount(self.blocks), scores.reshape(len(scores), -1)
        totals = np.zeros((len(sizes), flat.shape[1]))
        np.add.at(totals, self.blocks, flat)
        size, correlation = sizes[self.blocks, None], self.correlations[:, None]
        means = totals[self.blocks] / size
        between = np.sqrt(np.maximum(0, 1 + (size - 1) * correlation))
        scaled: Floats = np.sqrt(1 - correlation) * (flat - means) + between * means
        return scaled.reshape(scores.shape)

    def randomisation_margins(self, scores: Floats, steps: Floats) -> Floats:
        """How far each statistic can be from its estimate before a randomisation test rejects.

        Both arrays are cells × arms × statistics. A hypothesis at the distance δ adds δ × step to
        each score, so the margin is the larger root of δ² = Σ (score + δ × step)².
        """
        scores, steps = self.within_blocks(scores), self.within_blocks(steps)
        curvature = np.maximum(1 - (steps**2).sum(axis=(0, 1)), _LEAST_CURVATURE)
        skew, variance = (scores * steps).sum(axis=(0, 1)), (scores**2).sum(axis=(0, 1))
        margins: Floats = (abs(skew) + np.sqrt(skew**2 + curvature * variance)) / curvature
        return margins


def cells_of(unit_arms: UnitArms, mechanism: Mechanism) -> tuple[Ints, UnitCells]:
    """Each unit's cell, and the cells.

    Pools cut across the blocks, so they count as independent.
    """
    arms = len(mechanism.shares)
    pools = max(_FEWEST_POOLS, MOST_CELLS // arms)
    if len(unit_arms) <= max(MOST_CELLS, pools * arms):
        units = np.arange(len(unit_arms), dtype=np.int16)
        return units, UnitCells(
            unit_arms.astype(np.int16), mechanism.blocks, mechanism.correlations(units)
        )
    cells = np.arange(pools * arms, dtype=np.int16)
    cell_of = _pools(len(unit_arms), pools) * np.int16(arms) + unit_arms
    return cell_of, UnitCells(cells % arms, cells, np.zeros(len(cells)))


@lru_cache(1)
def _pools(units: int, pools: int) -> Ints:
    # Pools that were balanced on anything, such as size, would hide the variance that follows it.
    return (random_ranks(np.arange(units), 0, "pools") % pools).astype(np.int16)
