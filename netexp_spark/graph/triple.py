"""The subgraph of one triple of colours, and listing its triangles in degree order.

Each edge points from its end of lower degree to the other. A triangle then has exactly one corner
with two edges leaving it, and no node has more than √(2m) leaving it, so a hub costs little.
A triangle is listed only if its own colours are the triple's, which happens in exactly one triple.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netexp_spark.runtime.arrays import Flags, Ints, kernel

_TRIANGLES_PER_BATCH, _RECENT_MARKS = 2**20, 4096


@dataclass(frozen=True)
class Triple:
    # Their numbers in the graph, rising. The other arrays name a node by its position in this one.
    nodes: Ints
    keys: Ints
    colour_weights: (
        # 1, 4 or 16 for each node, by its colour. The sum over three nodes then tells their
        # colours.
        Ints
    )
    wanted_sum: int
    offsets: Ints
    targets: Ints

    def triangles(self, egos: Ints | None = None) -> Iterator[Ints]:
        """The triangles in batches, as rows of three positions.

        With `egos`, only those that have a corner among them.
        """
        is_ego = self._is_ego(egos)
        size = _TRIANGLES_PER_BATCH + int(np.diff(self.offsets).max(initial=0))
        found, marks = np.empty((size, 3), np.int32), np.full(len(self.nodes), -1, np.int32)
        edge = 0
        while edge < len(self.targets):
            lists, colours = (self.offsets, self.targets), (self.colour_weights, self.wanted_sum)
            edge, count = _list_from(edge, lists, colours, is_ego, marks, found)
            yield found[:count].copy()

    def ego_links(self, egos: Ints | None = None) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Batches of (ego, one, other): each triangle seen from each of its corners."""
        is_ego = self._is_ego(egos)
        for batch in self.triangles(egos):
            for corner in range(3):
                rows = batch if egos is None else batch[is_ego[batch[:, corner]]]
                yield rows[:, corner], rows[:, corner - 1], rows[:, corner - 2]

    def _is_ego(self, egos: Ints | None) -> Flags:
        return np.ones(len(self.nodes), np.bool_) if egos is None else np.isin(self.nodes, egos)


@kernel
def orient_by_degree(nodes: int, ones: Ints, others: Ints) -> tuple[Ints, Ints]:
    """Adjacency lists in which each edge appears once, at its end of lower degree."""
    ranks = np.arange(nodes)
    for edge in range(len(ones)):
        ranks[ones[edge]] += nodes
        ranks[others[edge]] += nodes
    offsets = np.zeros(nodes + 2, np.int64)
    for edge in range(len(ones)):
        one, other = ones[edge], others[edge]
        offsets[2 + (one if ranks[one] < ranks[other] else other)] += 1
    offsets = np.cumsum(offsets)
    targets = np.empty(len(ones), np.int32)
    for edge in range(len(ones)):
        low, high = ones[edge], others[edge]
        if ranks[low] > ranks[high]:
            low, high = high, low
        targets[offsets[low + 1]] = high
        offsets[low + 1] += 1
    return offsets[:-1], targets


@kernel
def _list_from(
    start: int,
    lists: tuple[Ints, Ints],
    colours: tuple[Ints, int],
    is_ego: Flags,
    marks: Ints,
    found: Ints,
) -> tuple[int, int]:
    """Go on from the edge `start` until a batch is full. Returns the next edge, and the count."""
    (offsets, targets), (colour_weights, wanted_sum) = lists, colours
    count = 0
    # A copy of `marks`, folded small enough to stay in the processor's cache. Testing it first
    # rules out most third corners without a slow read.
    recent = np.full(_RECENT_MARKS, -1, np.int32)
    for u in range(np.searchsorted(offsets, start, side="right") - 1, len(offsets) - 1):
        if offsets[u + 1] - offsets[u] < 2:
            continue
        for edge in range(offsets[u], offsets[u + 1]):
            marks[targets[edge]] = recent[targets[edge] & (_RECENT_MARKS - 1)] = u
        for edge in range(max(start, offsets[u]), offsets[u + 1]):
            if count >= _TRIANGLES_PER_BATCH:
                return edge, count
            v = targets[edge]
            for at in range(offsets[v], offsets[v + 1]):
                w = targets[at]
                if (
                    recent[w & (_RECENT_MARKS - 1)] == u
                    and marks[w] == u
                    and colour_weights[u] + colour_weights[v] + colour_weights[w] == wanted_sum
                    and (is_ego[u] or is_ego[v] or is_ego[w])
                ):
                    found[count, 0], found[count, 1], found[count, 2] = u, v, w
                    count += 1
    return len(targets), count
