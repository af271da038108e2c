"""`difference` or `adjusted` under many assignments of the same outcomes, for the `aa` check.

These estimators see a cluster only through the products of its columns. So each cluster is replaced
by a few rows with the same products, and a replay costs nothing for each node.
"""

from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.experiment.assignment.mechanism import Mechanism
from netexp_spark.experiment.estimation import cr2
from netexp_spark.experiment.estimation.inference import absolute_effect_of
from netexp_spark.experiment.estimation.rounding import resolution_of
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import random_ranks


def cluster_products(sample: Sample, outcomes: Floats, most: int) -> Floats:
    """Each cluster's cross-products of the columns 1, the covariates and `outcomes`.

    If there are more than `most` clusters, they are pooled at random into that many. A replay then
    assigns whole pools.
    """
    count = len(sample.starts) - 1
    pools = np.arange(count)
    if count > most:
        pools = np.argsort(random_ranks(pools, 0, "pools")) % most
    pool_of = np.repeat(pools, np.diff(sample.starts))
    columns = [np.ones(len(pool_of)), *sample.covariates.T, *outcomes.T]
    return np.array([[np.bincount(pool_of, one * other) for one in columns] for other in columns]).T


@dataclass(frozen=True)
class Condensed:
    """A few rows for each cluster, which have the same cross-products as its real rows."""

    regressors: Floats  # clusters × rows × (1 and the covariates)
    outcomes: Floats  # clusters × rows × outcomes
    sizes: Ints
    means: Floats  # of the regressors
    shift: Floats  # the control's mean of each outcome
    resolution: Floats

    @classmethod
    def of(cls, products: Floats, shift: Floats) -> "Condensed":
        sizes, totals = products[:, 0, 0], products.sum(axis=0) / products[:, 0, 0].sum()
        scale = np.sqrt(np.where(np.diag(totals) > 0, np.diag(totals), 1))
        values, vectors = np.linalg.eigh(products / np.outer(scale, scale))
        rows = np.sqrt(values.clip(0))[:, :, None] * vectors.swapaxes(1, 2) * scale
        first = len(totals) - len(shift)
        return cls(
            rows[:, :, :first],
            rows[:, :, first:],
            sizes.astype(np.int64),
            totals[0, :first],
            shift,
            # The square root above loses half of the digits.
            resolution_of(np.diag(totals)[first:], shift, 1e-6),
        )

    def size_over_margin(self, mechanism: Mechanism, seed: int, replay: int) -> Floats:
        """One replay's estimate over its margin, for each arm but the control.

        NaN if it has none.
        """
        unit_arms, arms = mechanism.replay(seed, replay), np.eye(len(mechanism.shares))
        ratios = np.full(len(arms) - 1, np.nan)
        if np.bincount(unit_arms[self.sizes > 0], minlength=len(arms)).min() < 2:
            return ratios
        clusters, rows, _ = self.regressors.shape
        design = (arms[unit_arms, None, :, None] * self.regressors[:, :, None]).reshape(
            clusters * rows, -1
        )
        outcomes = self.outcomes.reshape(clusters * rows, -1)
        model = cr2.fit_arms(cr2.cross_products(design, outcomes), len(arms), self.means)
        starts = np.arange(clusters + 1) * rows
        fitted = cr2.finish(model, [cr2.sum_variance(model, design, outcomes, starts)])
        fitted.values[0] += self.shift
        fitted = replace(fitted, resolution=self.resolution)
        for arm in range(1, len(arms)):
            effect = absolute_effect_of(fitted, arm, is_ratio=len(self.shift) == 2)
            if effect.is_finite:
                ratios[arm - 1] = abs(effect.estimate) / (effect.margin or np.inf)
        return ratios
