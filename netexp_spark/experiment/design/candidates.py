"""The clusterings that `design` compares."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from netexp_spark.clustering.epsnet import find_nets
from netexp_spark.clustering.memory import most_clusterings_at_once
from netexp_spark.clustering.multilevel.job import partition_for_each_k
from netexp_spark.clustering.restreaming.fennel import Fennel
from netexp_spark.clustering.restreaming.job import restream
from netexp_spark.clustering.restreaming.ldg import Ldg
from netexp_spark.clustering.restreaming.nomas import Nomas
from netexp_spark.clustering.result import Clustering
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.experiment.design.expected_error import FEWEST_EFFECTIVE_CLUSTERS, Candidate, best
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.settings import UNIT
from netexp_spark.graph.graph import Graph, undirected_for
from netexp_spark.runtime import progress

_FEWEST_CLUSTERS, _MOST_CLUSTERS, _MOST_COUNTS = 25, 100_000, 7
_SMALLEST_MEAN_SIZE = 5
_MOST_EDGES_STREAMED_AT_EVERY_K = 1_000_000
_MOST_EDGES_FOR_EVERY_CANDIDATE = 3_000_000  # beyond, fewer values of k and fewer methods are tried
_FIRST_COUNTS = 4  # on a larger graph, the other values of k are tried only if they could win
_RESTREAMING = {"nomas": Nomas, "fennel": Fennel, "ldg": Ldg}


def make_candidates(
    graph: Graph, settings: DesignSettings, compared: Sequence[Candidate]
) -> Iterator[dict[str, Clustering]]:
    """The clusterings by name, in batches that the driver has room for.

    The caller adds each batch to `compared` before it asks for the next.
    """
    most = most_clusterings_at_once(graph)

    def settings_of(method: str, **options: Any) -> ClusterSettings:
        return ClusterSettings(
            method=method, local_limit=settings.local_limit, seed=settings.seed, **options
        )

    def make(
        wanted: list[ClusterSettings], together: Callable[[list[ClusterSettings]], list[Clustering]]
    ) -> Iterator[dict[str, Clustering]]:
        for start in range(0, len(wanted), most):
            batch = wanted[start : start + most]
            names = [f"{options.method}-{options.k or options.epsilon}" for options in batch]
            progress.step(names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more")
            yield dict(zip(names, together(batch), strict=True))

    def make_nets(batch: list[ClusterSettings]) -> list[Clustering]:
        nets = find_nets(graph, batch[0], [options.epsilon for options in batch])
        return [net.as_clustering() for net in nets]

    counts = cluster_counts(graph.counts.nodes)
    yield {UNIT: Clustering(np.arange(graph.counts.nodes, dtype=np.int32))}
    yield from make([settings_of("epsnet", epsilon=epsilon) for epsilon in (2, 3)], make_nets)
    is_large = graph.counts.edges > _MOST_EDGES_FOR_EVERY_CANDIDATE
    first = _FIRST_COUNTS if is_large else len(counts)
    for some in (counts[:first], counts[first:]):
        yield from make(
            [settings_of("multilevel", k=k) for k in some],
            lambda batch: partition_for_each_k(graph, batch),
        )
        if not could_larger_k_win(compared):
            break
    if graph.counts.edges > _MOST_EDGES_STREAMED_AT_EVERY_K:
        # Restreaming seldom wins, so on a large graph it is tried only at multilevel's best k.
        counts = [best([c for c in compared if c.method == "multilevel"]).quality.clusters]
    # FENNEL and LDG aim at multilevel's own goal, and reach it less well. Only NoMAS, whose
    # clusters may be uneven, can find something that multilevel cannot.
    methods = ["nomas"] if is_large else list(_RESTREAMING)
    linked = undirected_for(graph, "leakage")
    yield from make(
        [settings_of(method, k=k) for method in methods for k in counts],
        lambda batch: restream(
            linked, [_RESTREAMING[options.method].on(linked, options) for options in batch]
        ),
    )


def could_larger_k_win(compared: Sequence[Candidate]) -> bool:
    """Whether a multilevel partition that has not been tried could beat all that have.

    Smaller clusters leak more, so its bias alone would be at least that of the largest k so far.
    """
    tried = [candidate for candidate in compared if candidate.method == "multilevel"]
    if len(tried) >= len(cluster_counts(compared[0].nodes)):
        return False
    return max(tried, key=lambda candidate: candidate.quality.clusters).bias < best(compared).rmse


def cluster_counts(nodes: int) -> list[int]:
    """Round values of k on a log scale, from just enough clusters to very small ones."""
    most = min(_MOST_CLUSTERS, nodes // _SMALLEST_MEAN_SIZE)
    if most < _FEWEST_CLUSTERS:
        return (
            [FEWEST_EFFECTIVE_CLUSTERS + 1] if nodes >= 2 * (FEWEST_EFFECTIVE_CLUSTERS + 1) else []
        )
    steps = min(_MOST_COUNTS, 1 + round(np.log2(most / _FEWEST_CLUSTERS)))
    return [int(float(f"{k:.2g}")) for k in np.geomspace(_FEWEST_CLUSTERS, most, steps)]
