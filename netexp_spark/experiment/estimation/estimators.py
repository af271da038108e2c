"""Five of the estimators, computed in two passes over blocks of whole clusters.

    difference         regress the outcome on a column for each arm
    adjusted           the same, with each arm's own slope on each covariate (Lin 2013), where
                       the data allow one (basis.py)
    linear             the same as difference, with the share of neighbours in each arm, and the
                       effect is the sum of the two parts (Gui, Xu, Bhasin and Han 2015)
    horvitz_thompson   see horvitz_thompson.py
    hajek              likewise

The three regressions get their errors from `cr2.py`. The sixth estimator has a pass of its own: see
`corrected.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.experiment.estimation import cr2, horvitz_thompson
from netexp_spark.experiment.estimation.divisors import sum_by_sign
from netexp_spark.experiment.estimation.names import REGRESSIONS, WEIGHTED
from netexp_spark.experiment.estimation.rounding import resolution_of
from netexp_spark.experiment.estimation.sample import Fitted, Sample
from netexp_spark.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Totals:
    nodes: Ints  # in each arm
    clusters: Ints  # that have a node in each arm
    covariates: Floats
    squares: Floats  # of each outcome
    by_sign: Floats
    products: dict[str, Floats]


@dataclass(frozen=True)
class Fits:
    nodes: Ints
    clusters: Ints
    resolution: Floats
    by_sign: Floats
    models: dict[str, cr2.LeastSquares]


@dataclass(frozen=True)
class BlockVariances:
    regressions: dict[str, cr2.VarianceSums]
    weighted: list[horvitz_thompson.WeightedSums] | None


@dataclass(frozen=True)
class Estimation:
    """Call `totals` on each block and then `fit`. Then `sum_variances` on each, and `finish`."""

    estimators: Sequence[str]
    arms: int
    shift: Floats  # what was taken from each outcome

    def totals(self, sample: Sample) -> Totals:
        cluster_of = np.repeat(np.arange(len(sample.starts) - 1), np.diff(sample.starts))
        is_present = np.zeros((self.arms, len(sample.starts) - 1), np.bool_)
        is_present[sample.arms, cluster_of] = True
        products = {
            name: cr2.cross_products(self._design(name, sample), sample.outcomes)
            for name in self.estimators
            if name in REGRESSIONS
        }
        nodes = np.bincount(sample.arms, minlength=self.arms)
        squares = np.einsum("no,no->o", sample.outcomes, sample.outcomes)
        by_sign = sum_by_sign(sample.outcomes, self.shift)
        return Totals(
            nodes, is_present.sum(axis=1), sample.covariates.sum(axis=0), squares, by_sign, products
        )

    def fit(self, blocks: Sequence[Totals]) -> Fits:
        nodes = np.sum([block.nodes for block in blocks], axis=0)
        means = np.sum([block.covariates for block in blocks], axis=0) / max(1, nodes.sum())
        models = {
            name: self._solve(name, np.sum([b.products[name] for b in blocks], axis=0), means)
            for name in blocks[0].products
        }
        clusters = np.sum([block.clusters for block in blocks], axis=0)
        mean_squares = np.sum([block.squares for block in blocks], axis=0) / max(1, nodes.sum())
        by_sign = np.sum([block.by_sign for block in blocks], axis=0) / max(1, nodes.sum())
        return Fits(nodes, clusters, resolution_of(mean_squares, self.shift), by_sign, models)

    def sum_variances(self, sample: Sample, fits: Fits) -> BlockVariances:
        regressions = {
            name: cr2.sum_variance(
                model, self._design(name, sample), sample.outcomes, sample.starts
            )
            for name, model in fits.models.items()
        }
        is_weighted = any(name in WEIGHTED for name in self.estimators)
        return BlockVariances(
            regressions, horvitz_thompson.weigh(sample, self.arms) if is_weighted else None
        )

    def finish(self, fits: Fits, blocks: Sequence[BlockVariances]) -> dict[str, Fitted]:
        results = {}
        for name in self.estimators:
            if name in REGRESSIONS:
                fitted = cr2.finish(
                    fits.models[name], [block.regressions[name] for block in blocks]
                )
            else:
                weighted = [block.weighted for block in blocks if block.weighted]
                fitted = horvitz_thompson.finish(
                    weighted, int(fits.nodes.sum()), self.shift, hajek=name == "hajek"
                )
            values = fitted.values.copy()
            values[0] += self.shift
            results[name] = replace(
                fitted, values=values, resolution=fits.resolution, by_sign=fits.by_sign
            )
        return results

    def fit_locally(self, sample: Sample) -> tuple[Fits, dict[str, Fitted]]:
        """Both passes, where one block holds every cluster."""
        fits = self.fit([self.totals(sample)])
        return fits, self.finish(fits, [self.sum_variances(sample, fits)])

    def residuals(self, name: str, sample: Sample, fits: Fits) -> Floats:
        return sample.outcomes - self._design(name, sample) @ fits.models[name].coefficients

    def _design(self, name: str, sample: Sample) -> Floats:
        in_arm = [sample.arms == arm for arm in range(self.arms)]
        columns: list[Floats] = [member.astype(np.float64) for member in in_arm]
        if name == "adjusted":
            columns = [
                member * column for member in columns for column in (1, *sample.covariates.T)
            ]
        if name == "linear":
            assert sample.shares is not None
            columns += list(sample.shares.T)
        return np.array(columns).T

    def _solve(self, name: str, products: Floats, covariate_means: Floats) -> cr2.LeastSquares:
        """The fit, with the combinations of its coefficients that give the terms of `Fitted`."""
        if name != "linear":
            means = np.r_[1.0, covariate_means] if name == "adjusted" else np.ones(1)
            return cr2.fit_arms(products, self.arms, means)
        arms = np.eye(self.arms)
        means = np.hstack((arms, arms[:, 1:]))
        effects = means[1:] - means[0]
        is_direct = np.arange(effects.shape[1]) < self.arms
        contrasts = np.vstack((means[0], effects, effects * is_direct, effects * ~is_direct))
        return cr2.fit(products, contrasts)
