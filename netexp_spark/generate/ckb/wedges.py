"""Estimating the mean clustering coefficient: pick two neighbours of a node, and see if they link.

The nodes tried are those with the lowest ids, which in a CKB graph are a random sample.
"""

from dataclasses import dataclass

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.generate.packed import ends_of, pack_edges
from netexp_spark.runtime.arrays import Ints, starts_of_runs
from netexp_spark.runtime.hashing import scramble

_TRIALS, _MOST_ARCS = 50_000, 2**22


@dataclass(frozen=True)
class WedgeSample:
    """A trial picks two neighbours of one node. On a small graph, each node gets several trials."""

    nodes: int
    repeats: int  # for each node, on a small graph

    @classmethod
    def on(cls, size: int, edges: int) -> "WedgeSample":
        return cls(min(size, _TRIALS), max(1, min(_TRIALS // size, _MOST_ARCS // (2 * edges + 1))))

    def picks_in(self, edges: Ints) -> Ints:
        """Up to two neighbours for each trial, with the trial's number in the upper 32 bits."""
        lower, higher = ends_of(edges[edges >> 32 <= self.nodes])
        arcs = np.append(lower << 32 | higher, (higher << 32 | lower)[higher <= self.nodes])
        starts = np.arange(self.repeats) * self.nodes << 32
        return first_two((starts[:, None] + arcs).ravel())

    def estimate(self, closed: int) -> float:
        """A node with fewer than two neighbours counts as 0."""
        return closed / (self.nodes * self.repeats)


def first_two(picks: Ints) -> Ints:
    """Keep each trial's two picks with the lowest hashes, which no order of merging can change."""
    picks = picks[np.argsort(scramble(picks))]
    picks = picks[np.argsort(picks >> 32, kind="stable")]
    starts = starts_of_runs(picks >> 32)
    return picks[np.arange(len(picks)) - np.repeat(starts, np.diff(starts, append=len(picks))) < 2]


def closing_edges(picks: Ints) -> Ints:
    seconds = np.flatnonzero(np.diff(picks >> 32) == 0) + 1
    return np.sort(pack_edges(picks[seconds - 1] & 0xFFFFFFFF, picks[seconds] & 0xFFFFFFFF, False))


def count_among(wanted: Ints, ordered_edges: Ints) -> int:
    found = np.searchsorted(ordered_edges, wanted + 2) - np.searchsorted(ordered_edges, wanted)
    return int(found.sum())


def estimate_clustering_locally(ordered_edges: Ints, size: int, *, is_rough: bool = False) -> float:
    trials = WedgeSample(size, 1) if is_rough else WedgeSample.on(size, len(ordered_edges))
    return trials.estimate(
        count_among(closing_edges(trials.picks_in(ordered_edges)), ordered_edges)
    )


def estimate_clustering(edges: Shards[Ints], size: int, count: int) -> float:
    """The mean clustering coefficient. Each piece of `edges` must be sorted."""
    trials = WedgeSample.on(size, count)
    picks = edges.map(trials.picks_in).aggregate(lambda a, b: first_two(np.append(a, b)))
    wanted = closing_edges(picks)
    return trials.estimate(edges.map(lambda piece: count_among(wanted, piece)).sum())
