"""The pairs of items that co-occur in the observed graph, listed in blocks of bounded size."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.runtime.arrays import Flags, Ints, kernel

_PAIRS_PER_BLOCK = 2_000_000


class Pairs(NamedTuple):
    a: Ints
    b: Ints  # above a
    observed: Ints

    def at(self, chosen: Ints | Flags) -> "Pairs":
        return Pairs(self.a[chosen], self.b[chosen], self.observed[chosen])


def blocks_of(graph: Bipartite) -> list[tuple[int, int]]:
    """Cut the pairs into blocks, each given as a range of their first items."""
    most = np.cumsum(_most_partners(graph))
    cuts = np.searchsorted(most, np.arange(_PAIRS_PER_BLOCK, most[-1], _PAIRS_PER_BLOCK))
    bounds = np.unique([0, *cuts, len(most)]).tolist()
    return list(pairwise(bounds))


def pairs_in(graph: Bipartite, first: int, end: int) -> Pairs:
    items, users = graph.items, graph.users
    return Pairs(*_pairs(items.offsets, items.ends, users.offsets, users.ends, first, end))


def _most_partners(graph: Bipartite) -> Ints:
    wedges = np.add.reduceat(graph.users.degrees[graph.items.ends] - 1, graph.items.offsets[:-1])
    return np.minimum(wedges, np.arange(len(wedges))[::-1])


@kernel
def _pairs(
    item_offsets: Ints, users: Ints, user_offsets: Ints, items: Ints, first: int, end: int
) -> tuple[Ints, Ints, Ints]:
    counts = np.zeros(len(item_offsets), np.int32)
    found, done = np.empty((3, _PAIRS_PER_BLOCK + 2 * len(counts)), np.int32), 0
    for a in range(first, end):
        start = done
        for user in users[item_offsets[a] : item_offsets[a + 1]]:
            at = user_offsets[user + 1] - 1
            while items[at] > a:
                found[1, done] = b = items[at]
                done += counts[b] == 0
                counts[b] += 1
                at -= 1
        for at in range(start, done):
            found[0, at], found[2, at] = a, counts[found[1, at]]
            counts[found[1, at]] = 0
    return found[0, :done], found[1, :done], found[2, :done]
