"""`design` for a two-sided graph: clusterings of the items, judged by the error on the users.

variance   that of `corrected`, measured on a baseline or on noise, over a few assignments
bias       spillover × the most that the estimate misses under the shapes that its range allows
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from netexp_spark.clustering.memory import most_clusterings_at_once
from netexp_spark.clustering.multilevel.job import partition_for_each_k
from netexp_spark.clustering.quality import measure
from netexp_spark.clustering.result import Clustering
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.experiment.assignment.mechanism import Mechanism, standard_normal
from netexp_spark.experiment.baseline import Baseline
from netexp_spark.experiment.corrected_replays import bounds_for_sums, replay_corrected
from netexp_spark.experiment.design.candidates import cluster_counts
from netexp_spark.experiment.design.expected_error import (
    FEWEST_EFFECTIVE_CLUSTERS,
    Assumptions,
    Candidate,
)
from netexp_spark.experiment.design.launch_error import LaunchError, units_in_traffic
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.experiment.estimation.two_sided import TwoSidedFit
from netexp_spark.experiment.estimation.two_sided_sums import (
    TwoSidedSample,
    TwoSidedSums,
    add_two_sided_sums,
)
from netexp_spark.experiment.exposure import cluster_effects, shares_by_unit
from netexp_spark.experiment.settings import UNIT
from netexp_spark.graph.block import Block
from netexp_spark.graph.directed import carries_influence
from netexp_spark.graph.graph import TwoSidedGraph
from netexp_spark.graph.lookup import Columns, map_with_values
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, Ints

# No item counts for more than a tenth of a cluster, so that any items can be packed this evenly.
_ITEMS_PER_CLUSTER, _IMBALANCE = 10, 0.11
_NOISE_DRAWS = 8
_EDGES_REPLAYED, _FEWEST_REPLAYS, _MOST_REPLAYS = 10_000_000, 3, 40


@dataclass(frozen=True)
class TwoSidedCandidate(Candidate):
    missed: float = 0.0  # the share of an effect that the estimate may be off by
    margin: float = 0.0  # half of the 95% interval

    @property
    def bias(self) -> float:
        return self.assumed.spillover * self.missed

    @property
    def mde(self) -> float:
        return self.margin + float(ndtri(0.8)) * self.std_error

    @property
    def eligible(self) -> bool:
        """Every arm needs its half of the clusters that are enough for two equal arms."""
        fewest = self.quality.effective_clusters * self.traffic * min(self.arms.values())
        return self.margin > 0 and 2 * fewest >= FEWEST_EFFECTIVE_CLUSTERS

    @property
    def launch_error(self) -> LaunchError | None:
        thresholds = self.margin + self.std_error * ndtri(np.arange(0.0005, 1, 0.001))
        return LaunchError(self.std_error, self.mde, thresholds) if self.margin else None


@dataclass(frozen=True)
class TwoSidedDesigner:
    graph: TwoSidedGraph
    settings: DesignSettings
    baseline: Baseline | None  # of the users

    def make_candidates(self, _: Sequence[Candidate]) -> Iterator[dict[str, Clustering]]:
        """Item by item, and partitions that give each cluster an equal share of the users' weight.

        With equal numbers of items, one cluster would take all the popular ones, and the
        experiment would hang on its arm.
        """
        graph, items = self.graph, self.graph.randomised.counts.nodes
        yield {UNIT: Clustering(np.arange(items, dtype=np.int32))}
        counts = cluster_counts(items // 2)
        # The largest k of a batch sets the cap on an item's load, which would be too low for k =
        # 25.
        most = min(most_clusterings_at_once(graph), (len(counts) + 1) // 2) or 1
        for batch in (counts[at : at + most] for at in range(0, len(counts), most)):
            progress.step(f"{batch[0]:,} to {batch[-1]:,} clusters")
            shared = {"local_limit": self.settings.local_limit, "seed": self.settings.seed}
            wanted = [ClusterSettings(k=k, imbalance=_IMBALANCE, **shared) for k in batch]  # type: ignore[arg-type]
            found = partition_for_each_k(graph, wanted, _capped_loads(graph.reaches, batch[-1]))
            yield {f"multilevel-{k}": own for k, own in zip(batch, found, strict=True)}

    def assess(self, batch: Mapping[str, Clustering]) -> Iterator[Candidate]:
        settings, labellings = self.settings, [own.labels for own in batch.values()]
        assumed, users = (
            Assumptions(settings.spillover, settings.icc),
            self.graph.measured.counts.nodes,
        )
        for name, labels, quality in zip(
            batch, labellings, measure(self.graph, labellings), strict=True
        ):
            method, traffic = name.partition("-")[0], settings.traffic_range.share
            candidate = TwoSidedCandidate(name, method, quality, users, settings.shares, assumed)
            yield self._replay(replace(candidate, traffic=traffic), labels)

    def predict(self, candidate: Candidate, labels: Ints) -> LaunchError | None:
        assert isinstance(candidate, TwoSidedCandidate)
        if candidate.traffic != self.settings.traffic_range.share:
            candidate = self._replay(candidate, labels)
        return candidate.launch_error

    def _replay(self, candidate: TwoSidedCandidate, labels: Ints) -> TwoSidedCandidate:
        """The candidate with its errors. If it has too few clusters for any, its margin is 0."""
        graph, seed, icc = self.graph, self.settings.seed, self.settings.icc
        unusable = replace(candidate, measured_variance=1.0, missed=1.0, margin=0.0)
        units, sizes = units_in_traffic(labels, candidate.traffic, seed)
        if len(sizes) < 2 * len(candidate.arms):
            return unusable
        mechanism = Mechanism.of_scheme(self.settings.scheme, sizes, candidate.arms)
        shared, outside = graph.engine.share(mechanism.with_ties_merged(sizes)), len(sizes)

        def sample(block: Block, own: Columns, theirs: Columns) -> Sequence[TwoSidedSample]:
            block = block.filter_edges(carries_influence(block))
            rows = np.flatnonzero((block.degrees > 0) & ~np.isnan(own[-1]))
            shares = shares_by_unit(block, own[0], theirs[0], outside)[rows]
            outcomes = own[1][rows, None] if len(own) > 1 else noise(block.nodes[rows], shares)
            return [TwoSidedSample.of(shares, shared.value, block.degrees[rows], outcomes)]

        def noise(users: Ints, shares: csr_array) -> Floats:
            draws = [
                np.sqrt(icc) * cluster_effects(shares, seed, f"cluster effect {draw}")
                + np.sqrt(1 - icc) * standard_normal(users, seed, f"noise {draw}")
                for draw in range(_NOISE_DRAWS)
            ]
            return np.column_stack(draws)

        columns = [graph.by_node(units[labels], outside)]
        columns += [graph.by_node(np.nan, self.baseline.scores)] if self.baseline else []
        replays = int(
            np.clip(_EDGES_REPLAYED // graph.counts.edges, _FEWEST_REPLAYS, _MOST_REPLAYS)
        )
        bounds = bounds_for_sums(graph)
        with map_with_values(graph.recut(bounds), bounds, columns, sample) as samples:
            found = replay_corrected(
                samples, lambda: shared.value, seed, replays, add_two_sided_sums, _errors
            )
        shared.destroy()
        if 2 * len(usable := [errors for errors in found if errors is not None]) < replays:
            return unusable
        variance, margin, missed = np.mean(usable, axis=0).tolist()
        return replace(
            candidate, measured_variance=variance * candidate.traffic, margin=margin, missed=missed
        )


def _capped_loads(reaches: Floats, k: int) -> Floats | None:
    """Each item's reach, but no more than its part of one of k clusters. None for equal loads."""
    ordered = np.sort(np.maximum(reaches, reaches.mean() / 1000))[::-1]
    parts = _ITEMS_PER_CLUSTER * k
    if len(ordered) <= parts:
        return None
    # If the j largest are capped, the others' total has to fill the remaining parts.
    caps = np.cumsum(ordered[::-1])[::-1][:parts] / np.arange(parts, 0, -1)
    return np.clip(reaches, ordered[-1], caps.min())


def _errors(samples: list[TwoSidedSums]) -> list[float] | None:
    """For the smallest arm: the variance, the margin, and the share that may be missed."""
    [sums] = samples
    outcomes, smallest = len(sums.squares), int(np.argmin(sums.chances[1:]))
    fit = TwoSidedFit(sums, np.arange(outcomes)[:, None], np.zeros(outcomes))
    if not fit.is_determined:
        return None
    _, errors, freedom = fit.effects()[:, smallest]
    return [
        float(np.mean(fit.spreads()[smallest] ** 2)),
        float(np.mean(errors * t_quantile(freedom, 0.975))),
        float(abs(1 - fit.seen_shares[smallest]).max()),
    ]
