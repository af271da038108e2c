"""Counting, in a sample, the co-occurrences among a few chosen items."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.chains import Chain
from netexp_spark.runtime.arrays import Ints, kernel

_WORDS_PER_WEDGE = 4  # the cost of visiting one wedge, in words of a bitset
_MOST_CELLS, _MOST_IN_A_CELL = 2**25, 255  # of the matrix that `_by_rows` holds, which has bytes


@dataclass(frozen=True)
class SubsetCounter:
    places: Ints  # every item's place among the chosen ones, or −1
    size: int
    users: int
    by_bitsets: bool  # else by wedges, which is quicker where users are many and hold few items
    cost: float  # of one count, in words

    @classmethod
    def of(cls, graph: Bipartite, items: Ints) -> "SubsetCounter":
        """Choose the cheaper way to count. Items get their places in order of first appearance."""
        chosen = items[np.sort(np.unique(items, return_index=True)[1])]
        places = np.full(len(graph.items), -1, np.int32)
        places[chosen] = np.arange(len(chosen))
        held = np.add.reduceat(places[graph.users.ends] >= 0, graph.users.offsets[:-1])
        by_wedges = _WORDS_PER_WEDGE * (float(held @ held) / 2 + float(held.sum()))
        by_bitsets = len(chosen) ** 2 / 2 * -(-len(graph.users) // 64)
        cost = min(by_wedges, by_bitsets)
        return cls(places, len(chosen), len(graph.users), cost == by_bitsets, cost)

    def counts(self, sample: Chain) -> Ints:
        """The co-occurrences as a matrix by place, filled only above its diagonal."""
        count = _by_bitsets if self.by_bitsets else _by_wedges
        if self.by_bitsets and self.size * self.users <= _MOST_CELLS:
            count = _by_rows
        return count(sample.items, sample.users, self.places, self.size, self.users)

    def entries(self, pairs: Ints) -> tuple[Ints, Ints]:
        """The row and column of that matrix for each pair of items."""
        places = self.places[pairs]
        return places.min(1), places.max(1)


@kernel
def _by_rows(items: Ints, users: Ints, places: Ints, size: int, user_count: int) -> Ints:
    """Add up the rows of each item's users, in a matrix of users × items.

    Only the later items are needed. Those of high degree come last, so their rows are short.
    """
    width = np.uint64((size + 7) // 8 * 8)
    holds, starts = np.zeros(user_count * np.int64(width), np.uint8), np.zeros(size + 3, np.uint32)
    for edge in range(len(items)):
        starts[np.uint32(places[np.uint32(items[edge])] + 3)] += 1
    starts, holders = np.cumsum(starts), np.empty(len(items), np.uint32)
    for edge in range(len(items)):  # those of the other items go to the front, and are not used
        place = np.uint32(places[np.uint32(items[edge])] + 2)
        holders[starts[place]] = users[edge]
        starts[place] += np.uint64(1)
    for one in range(size):
        for at in range(starts[one + 1], starts[one + 2]):
            holds[holders[at] * width + np.uint64(one)] = 1
    counts, sums = np.zeros((size, size), np.int32), np.zeros(np.int64(width), np.uint8)
    # No byte of the sums can overflow, so eight are added at once, as one word.
    rows, words, length = holds.view(np.uint64), sums.view(np.uint64), width >> np.uint64(3)
    for one in range(size):
        for start in range(np.int64(starts[one + 1]), np.int64(starts[one + 2]), _MOST_IN_A_CELL):
            for at in range(start, min(start + _MOST_IN_A_CELL, int(np.int64(starts[one + 2])))):
                row = holders[np.uint64(at)] * length
                for word in range(np.uint64(one // 8), length):
                    words[word] += rows[row + np.uint64(word)]
            for other in range(np.uint64(one + 1), np.uint64(size)):
                counts[one, other] += sums[other]
            sums[:] = 0
    return counts


@kernel
def _by_bitsets(items: Ints, users: Ints, places: Ints, size: int, user_count: int) -> Ints:
    words = (user_count + 63) // 64
    bitsets, counts = np.zeros((size, words), np.uint64), np.zeros((size, size), np.int32)
    for edge in range(len(items)):
        place = places[items[edge]]
        if place >= 0:
            bitsets[place, users[edge] >> 6] |= np.uint64(1) << np.uint64(users[edge] & 63)
    for one in range(size):
        for other in range(one + 1, size):
            counts[one, other] = _common_bits(bitsets, one, other)
    return counts


@kernel
def _common_bits(bitsets: NDArray[np.uint64], one: int, other: int) -> np.uint64:
    total = np.uint64(0)
    for word in range(bitsets.shape[1]):
        # LLVM knows this sequence, and makes it the processor's own population count.
        bits = bitsets[np.uint32(one), word] & bitsets[np.uint32(other), word]
        bits -= bits >> np.uint64(1) & np.uint64(0x5555555555555555)
        twos = np.uint64(0x3333333333333333)
        bits = (bits & twos) + (bits >> np.uint64(2) & twos)
        bits = (bits + (bits >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
        total += bits * np.uint64(0x0101010101010101) >> np.uint64(56)
    return total


@kernel
def _by_wedges(items: Ints, users: Ints, places: Ints, size: int, user_count: int) -> Ints:
    ends, counts = np.zeros(user_count + 1, np.int64), np.zeros((size, size), np.int32)
    for edge in range(len(items)):
        ends[users[edge] + 1] += places[items[edge]] >= 0
    starts = np.cumsum(ends)
    ends, held = starts.copy(), np.empty(starts[-1], np.int32)
    for edge in range(len(items)):
        place, user = places[items[edge]], users[edge]
        if place >= 0:
            for other in held[starts[user] : ends[user]]:
                counts[min(place, other), max(place, other)] += 1
            held[ends[user]] = place
            ends[user] += 1
    return counts
