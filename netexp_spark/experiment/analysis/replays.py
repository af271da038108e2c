"""Drawing the assignment again for the `aa` check, which `aa.py` then judges."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.comparisons import ComparisonFit, ComparisonKey, Comparisons
from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.analysis.launches import Launches
from netexp_spark.experiment.analysis.observations import Observations, Selection
from netexp_spark.experiment.analysis.verdicts import verdicts_of
from netexp_spark.experiment.assignment.mechanism import Mechanism
from netexp_spark.experiment.assignment.settings import TWO_LEVEL
from netexp_spark.experiment.corrected_replays import MOST_REPLAYS
from netexp_spark.experiment.estimation.cells import MOST_CELLS
from netexp_spark.experiment.estimation.comparison_replays import Condensed, cluster_products
from netexp_spark.experiment.estimation.estimators import Estimation
from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.runtime.arrays import Floats, Ints, distinct, starts_of_runs


def replay_assignment(
    observed: Shards[Observations],
    assigned: AssignedUnits,
    comparisons: Comparisons,
    fitted: Mapping[ComparisonKey, ComparisonFit],
    findings: Sequence[Finding],
    launches: Launches | None,
    means: Floats,
    seed: int,
) -> dict[tuple[str, str, str], Floats]:
    """For the `aa` check: each replay's estimate over its margin, by metric, arm and estimator.

    Only the two estimators that a verdict rests on are replayed.
    """
    if assigned.split_clusters:
        return {}
    replayed_comparisons = {}
    for metric, _, name in (verdict.comparison.key for verdict in verdicts_of(findings)):
        selection = comparisons[metric, "effect"][0]
        selection = selection if name == "adjusted" else replace(selection, covariates=())
        replayed_comparisons[metric, name] = selection, fitted[metric, "effect"]
    ratios = _replay_comparisons(observed, assigned, replayed_comparisons, means, seed)
    if launches:
        ratios |= {(metric, CORRECTED): own for metric, own in launches.replayed.items()}
    return {
        (metric, arm, name): own[:, at]
        for (metric, name), own in ratios.items()
        for at, arm in enumerate(assigned.arms[1:])
    }


def _replay_comparisons(
    observed: Shards[Observations],
    assigned: AssignedUnits,
    comparisons: Mapping[tuple[str, str], tuple[Selection, ComparisonFit]],
    means: Floats,
    seed: int,
) -> dict[tuple[str, str], Floats]:
    """For the `aa` check: each replay's estimate over its margin, by metric and estimator.

    Each array has a row for each replay, and a column for each arm but the control.
    """
    plan, chances, blocks = assigned.plan, assigned.plan.arms, observed.parts
    # Clusters are pooled to keep the replays quick, unless the whole experiment has few.
    most = MOST_CELLS if sum(assigned.unit_counts) <= MOST_CELLS else max(1, MOST_CELLS // blocks)
    scheme = "blocked" if plan.scheme == TWO_LEVEL else plan.scheme

    # After a ramp the blocks no longer follow from the shares, so the real ones are replayed.
    has_real_blocks = bool(plan.intervals) and sum(assigned.unit_counts) <= MOST_CELLS

    def products(block: Observations) -> list[Floats]:
        found = []
        for (_, name), (selection, (fits, _)) in comparisons.items():
            sample = block.sample(selection, means)
            residuals = Estimation([name], len(chances), means).residuals(name, sample, fits)
            own = cluster_products(sample, residuals, most)
            found.append(
                _with_empty_clusters(own, block, selection, means) if has_real_blocks else own
            )
        return found

    by_block = observed.map(products).collect()
    condensed = [
        Condensed.of(np.concatenate(parts), results[name].values[0])
        for ((_, name), (_, (_, results))), parts in zip(
            comparisons.items(), zip(*by_block, strict=True), strict=True
        )
    ]

    real_blocks = None
    if has_real_blocks:
        real_blocks = np.concatenate(observed.map(_blocks_by_cluster).collect())

    def mechanisms_of(sizes: Ints) -> list[Mechanism]:
        if plan.intervals is None:
            # Each replay orders clusters of equal size anew, so that no one order's luck counts.
            return [Mechanism.of_scheme(scheme, sizes, chances, n) for n in range(MOST_REPLAYS)]
        alone = -1 - np.arange(len(sizes))  # pools of clusters cut across the blocks
        known = alone if real_blocks is None else np.where(real_blocks < 0, alone, real_blocks)
        return [plan.mechanism(known)] * MOST_REPLAYS

    def replay(clusters: Condensed) -> Floats:
        mechanisms = mechanisms_of(clusters.sizes)
        return np.array(
            [clusters.size_over_margin(own, seed, n) for n, own in enumerate(mechanisms)]
        )

    tasks = observed.engine.scatter(condensed, len(condensed))
    return dict(zip(comparisons, tasks.map(replay).collect(), strict=True))


def _blocks_by_cluster(block: Observations) -> Ints:
    """For the clusters that were there from the start."""
    started = ~block.is_newcomer
    return block.blocks[started][starts_of_runs(block.clusters[started])]


def _with_empty_clusters(
    products: Floats, block: Observations, selection: Selection, means: Floats
) -> Floats:
    """A cluster that has no outcome still takes its place in its block, with products of 0."""
    every = distinct(block.clusters[~block.is_newcomer])
    padded = np.zeros((len(every), *products.shape[1:]))
    padded[np.searchsorted(every, block.clusters_in(selection, means))] = products
    return padded
