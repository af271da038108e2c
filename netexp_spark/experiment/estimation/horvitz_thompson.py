"""Horvitz–Thompson and Hájek: means over the exposed nodes, each weighted by 1 / its chance.

Source: Ugander, Karrer, Backstrom and Kleinberg (2013). `exposure.py` defines exposure.
Horvitz–Thompson divides the weighted sum by the number of nodes, and Hájek by the total weight.

Nodes with neighbours in a common cluster are exposed together, so a variance that grouped them by
their own cluster would be too small. Here a node counts towards every unit that its exposure
depends on. The variance is the sum, over the units, of the squared change in the estimate if that
unit's nodes were lost. For Horvitz–Thompson under independent draws, the Efron–Stein inequality
makes this at least the true variance on average. For Hájek it is a jackknife.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netexp_spark.experiment.estimation.sample import Fitted, Sample
from netexp_spark.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class WeightedSums:
    """One arm's exposed nodes in one block. Sums are of weight, then of weight × each outcome."""

    sums: Floats
    units: Ints
    sums_by_unit: Floats
    squares: float  # of the weights
    cluster_squares: float  # Σ over clusters of (Σ squared weights)²
    smallest_chance: float


def weigh(sample: Sample, arms: int) -> list[WeightedSums]:
    assert sample.exposure is not None
    exposure, weighted = sample.exposure, []
    for arm in range(arms):
        own = np.flatnonzero(sample.arms[exposure.rows] == arm)
        rows, chances = exposure.rows[own], exposure.chances[own]
        terms = np.column_stack((np.ones(len(rows)), sample.outcomes[rows])) / chances[:, None]
        by_unit = exposure.pivots[own].T @ terms
        units = np.flatnonzero(by_unit[:, 0])
        squares = np.bincount(np.searchsorted(sample.starts, rows, "right"), chances**-2.0)
        smallest = chances.min(initial=1)
        weighted.append(
            WeightedSums(
                terms.sum(axis=0),
                units,
                by_unit[units],
                squares.sum(),
                float(squares @ squares),
                smallest,
            )
        )
    return weighted


def finish(
    blocks: Sequence[Sequence[WeightedSums]], nodes: int, shift: Floats, *, hajek: bool
) -> Fitted:
    """Add up the blocks' sums, and compare each arm with the control.

    `shift` is what was subtracted from each outcome. Horvitz–Thompson's effects depend on it, so it
    is put back.
    """
    arms = [_merge_blocks(parts) for parts in zip(*blocks, strict=True)]
    means, covariances = [], []
    with np.errstate(all="ignore"):
        for arm in arms:
            weight, by_unit = arm.sums[0], arm.sums_by_unit[:, :1]
            if hajek:
                mean = arm.sums[1:] / weight
                changes = (arm.sums_by_unit[:, 1:] - by_unit * mean) / (weight - by_unit)
            else:
                mean = (arm.sums[1:] + weight * shift) / nodes - shift
                changes = (arm.sums_by_unit[:, 1:] + by_unit * shift) / nodes
            # If all the exposed nodes hang on one unit, nothing shows how much they vary.
            has_variety = by_unit.max(initial=0) < weight * (1 - 1e-12)
            means.append(mean if has_variety else np.full_like(mean, np.nan))
            covariances.append(changes.T @ changes if has_variety else np.zeros((len(mean),) * 2))
        # Satterthwaite's degrees of freedom, if outcomes were independent with one variance.
        variances = np.array([arm.squares / arm.sums[0] ** 2 for arm in arms])
        wobbles = np.array([arm.cluster_squares / arm.sums[0] ** 4 for arm in arms])
        freedom = (variances + variances[0]) ** 2 / (wobbles + wobbles[0])
        effective_size = float((1 / variances).sum())
    contrasts = np.eye(len(arms))
    contrasts[1:, 0] = -1
    values = np.array([means[0], *(mean - means[0] for mean in means[1:])])
    covariance = np.einsum("ca,da,amn->cmdn", contrasts, contrasts, covariances)
    smallest = float(min(arm.smallest_chance for arm in arms))
    return Fitted(
        values, covariance, np.maximum(1, freedom - 1), smallest, np.nan_to_num(effective_size)
    )


def _merge_blocks(parts: Sequence[WeightedSums]) -> WeightedSums:
    if len(parts) == 1:
        return parts[0]
    units, places = np.unique(np.concatenate([part.units for part in parts]), return_inverse=True)
    by_unit = np.zeros((len(units), len(parts[0].sums)))
    np.add.at(by_unit, places, np.concatenate([part.sums_by_unit for part in parts]))
    return WeightedSums(
        np.sum([part.sums for part in parts], axis=0),
        units,
        by_unit,
        sum(part.squares for part in parts),
        sum(part.cluster_squares for part in parts),
        min(part.smallest_chance for part in parts),
    )
