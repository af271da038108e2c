"""The null distribution, pooled by degree.

Under the null, items of equal degree are interchangeable, and form a class. So a pair's
distribution depends only on its two degrees. A few representatives of each class are enough to fill
one histogram for each pair of degrees.

A p-value only asks how often a draw reaches the observed value. So a histogram spans just the
values that were observed for its pair of degrees, with one more bin for everything below. The mean
and variance are summed separately, and are exact.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.chains import Walk
from netexp_spark.cooccurrence.observed import Pairs
from netexp_spark.cooccurrence.subset_counter import SubsetCounter
from netexp_spark.runtime.arrays import Ints, kernel, offsets_of, spans

_REPRESENTATIVES = (32, 16, 8, 4, 2)
# Counting may take about as long as drawing the sample did. These are in words of a bitset.
_WORDS_PER_EDGE, _WORDS_PER_DRAW, _WORDS_ANYWAY = 80, 6, 300_000


def classes_of(graph: Bipartite) -> Ints:
    """Each item's class: the rank of its degree among the distinct degrees."""
    return np.unique(graph.items.degrees, return_inverse=True)[1]


def degree_pair_of(one: Ints, other: Ints) -> Ints:
    """Number an unordered pair of classes."""
    high = np.maximum(one, other)
    return high * (high + 1) // 2 + np.minimum(one, other)


def find_observed_range(classes: Ints, blocks: Iterable[Pairs]) -> Ints:
    """The lowest and highest observed value for each pair of degrees.

    The lowest is negated, so that results from several tasks can be merged by one maximum.
    """
    count = int(classes.max()) + 1
    extremes = np.full((2, count * (count + 1) // 2), -(2**31 - 1), np.int32)
    for pairs in blocks:
        degree_pairs = degree_pair_of(classes[pairs.a], classes[pairs.b])
        np.maximum.at(extremes[0], degree_pairs, -pairs.observed)
        np.maximum.at(extremes[1], degree_pairs, pairs.observed)
    return extremes


@dataclass(frozen=True)
class Bins:
    """The bins of all the histograms. Observed pairs that share a bin have the same statistics."""

    classes: Ints  # of each item
    degrees: Ints  # of each class
    floors: Ints  # for each pair of degrees, one less than its lowest observed value
    offsets: Ints  # where each histogram starts

    @classmethod
    def spanning(cls, graph: Bipartite, extremes: Ints) -> "Bins":
        floors, tops = np.where(extremes[1] > 0, (-extremes[0] - 1, extremes[1]), 0)
        return cls(
            classes_of(graph), np.unique(graph.items.degrees), floors, offsets_of(tops - floors + 1)
        )

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def of(self, pairs: Pairs) -> Ints:
        degree_pairs = degree_pair_of(self.classes[pairs.a], self.classes[pairs.b])
        return (self.offsets[:-1] - self.floors)[degree_pairs] + pairs.observed

    def degrees_of(self, degree_pairs: Ints) -> tuple[Ints, Ints]:
        """The two degrees that `degree_pair_of` gave each of these numbers to."""
        high = ((np.sqrt(8 * degree_pairs + 1) - 1) // 2).astype(np.int64)
        return self.degrees[degree_pairs - high * (high + 1) // 2], self.degrees[high]

    def count(self, blocks: Iterable[Pairs]) -> Ints:
        counts = np.zeros(len(self), np.int64)
        for pairs in blocks:
            np.add.at(counts, self.of(pairs), 1)
        return counts


@dataclass(frozen=True)
class Null:
    """What some samples add up to. All are whole numbers, so sums are exact in any order."""

    histogram: Ints  # by bin
    moments: Ints  # for each pair of degrees, the sum of its draws and of their squares
    traces: dict[int, Ints]  # for each chain, the watched pairs' values in each sample

    def __add__(self, other: "Null") -> "Null":
        return Null(
            self.histogram + other.histogram,
            self.moments + other.moments,
            self.traces | other.traces,
        )

    @property
    def samples(self) -> int:
        return sum(map(len, self.traces.values()))


@dataclass(frozen=True)
class Pool:
    bins: Bins
    counter: (
        SubsetCounter  # the representatives in order of class, and then any other watched items
    )
    classes: Ints  # of the representatives
    watched: Ints  # rows of two items

    @classmethod
    def of(cls, graph: Bipartite, bins: Bins, watched: Ints) -> "Pool":
        """Take as many representatives as can be counted in about the time that a sample takes."""
        order, sizes = np.argsort(bins.classes, kind="stable"), np.bincount(bins.classes)
        for most in _REPRESENTATIVES:
            chosen = order[spans(offsets_of(sizes)[:-1], np.minimum(sizes, most))]
            counter = SubsetCounter.of(graph, np.append(chosen, watched))
            cost = counter.cost + _WORDS_PER_DRAW * len(chosen) ** 2 / 2
            if cost <= max(_WORDS_ANYWAY, _WORDS_PER_EDGE * graph.edges):
                break
        return cls(bins, counter, bins.classes[chosen], watched)

    def draw(self, graph: Bipartite, walk: Walk, chains: Iterable[tuple[int, int]]) -> Null:
        """Run some chains, each given as its number and its length."""
        bins, entries = self.bins, self.counter.entries(self.watched)
        null = Null(np.zeros(len(bins), np.int64), np.zeros((len(bins.floors), 2), np.int64), {})
        starts = offsets_of(np.bincount(self.classes))
        for number, length in chains:
            trace = null.traces[number] = np.empty((length, len(self.watched)), np.int32)
            for at, sample in enumerate(walk.samples(graph, number, length)):
                counts = self.counter.counts(sample)
                _add(counts, starts, bins.floors, bins.offsets, null.histogram, null.moments)
                trace[at] = counts[entries]
        return null


@kernel
def _add(
    counts: Ints, starts: Ints, floors: Ints, offsets: Ints, histogram: Ints, moments: Ints
) -> None:
    """Add one sample's draws. `starts` has the place of each class's first representative.

    Most classes have few representatives, and a loop over so few is slow. So each class's limits
    are laid out for all the later places, and its rows are then swept from end to end.
    """
    end = np.uint64(starts[-1])
    firsts, lasts, shifts, bins, totals, squares = [np.zeros(end, np.int64) for _ in range(6)]
    classes = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    for low in range(len(starts) - 1):
        start = np.uint64(starts[low])
        for other in range(start, end):
            pair = np.uint64(classes[other] * (classes[other] + 1) // 2 + low)
            firsts[other], lasts[other] = offsets[pair], offsets[pair + np.uint64(1)] - 1
            shifts[other], totals[other], squares[other] = offsets[pair] - floors[pair], 0, 0
        for one in range(start, np.uint64(starts[low + 1])):
            for other in range(one + np.uint64(1), end):
                value = np.int64(counts[one, other])
                bins[other] = min(lasts[other], max(firsts[other], shifts[other] + value))
                totals[other] += value
                squares[other] += value * value
            for other in range(one + np.uint64(1), end):
                histogram[np.uint64(bins[other])] += 1
        for other in range(start, end):
            pair = np.uint64(classes[other] * (classes[other] + 1) // 2 + low)
            moments[pair, 0] += totals[other]
            moments[pair, 1] += squares[other]
