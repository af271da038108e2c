"""One task's part of triple hashing, and listing its triangles.

It has the triples that share a pair of colours. A triangle is listed at its apex, the corner with
two edges leaving it, if its other two corners have the pair's colours. That happens in exactly one
task.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netexp_spark.runtime.arrays import Flags, Ints, kernel
from netexp_spark.runtime.prefetch import prefetch

_TRIANGLES_PER_BATCH, _EDGES_AHEAD = 2**20, 8


@dataclass(frozen=True)
class Triples:
    nodes: Ints  # their numbers, rising. The other arrays name a node by its position in this one
    keys: Ints  # empty unless they were asked for
    # A node has a list of targets for each colour of the pair, so two lists, or one if the colours
    # are the same. The lists lie one after another.
    sides: int
    offsets: Ints
    targets: Ints
    apexes: tuple[int, int]  # the range of the positions whose triangles this task lists

    def triangles(self, egos: Ints | None = None) -> Iterator[Ints]:
        """The triangles in batches, as rows of three positions.

        With `egos`, only those that have a corner among them.
        """
        is_ego = self._is_ego(egos)
        size = _TRIANGLES_PER_BATCH + int(np.diff(self.offsets).max(initial=0))
        found, lists = np.empty((size, 3), np.int32), (self.offsets, self.targets)
        edge, end = (int(self.offsets[self.sides * row]) for row in self.apexes)
        while edge < end:
            edge, count = _list_from(edge, end, lists, self.sides, is_ego, found)
            yield found[:count].copy()

    def count_by_node(self) -> Ints:
        counts = np.zeros(len(self.nodes), np.int64)
        for batch in self.triangles():
            _tally(batch.ravel(), counts)
        return counts

    def ego_links(self, egos: Ints | None = None) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Batches of (ego, one, other): each triangle seen from each of its corners."""
        is_ego = self._is_ego(egos)
        for batch in self.triangles(egos):
            for corner in range(3):
                rows = batch if egos is None else batch[is_ego[batch[:, corner]]]
                yield rows[:, corner], rows[:, corner - 1], rows[:, corner - 2]

    def _is_ego(self, egos: Ints | None) -> Flags:
        """Empty if every node is one."""
        return np.empty(0, np.bool_) if egos is None else np.isin(self.nodes, egos)


@kernel
def _list_from(
    start: int, end: int, lists: tuple[Ints, Ints], sides: int, is_ego: Flags, found: Ints
) -> tuple[int, int]:
    """Go on from the edge `start` until a batch is full. Returns the next edge, and the count."""
    (offsets, targets), count = lists, 0
    # One bit for each node, which is small enough to stay in the processor's cache.
    marks = np.zeros(len(offsets) // sides // 8 + 1, np.uint8)
    for u in range((np.searchsorted(offsets, start, side="right") - 1) // sides, len(offsets)):
        first = offsets[sides * u]
        if first >= end:
            break
        middle, last = offsets[sides * u + 1], offsets[sides * (u + 1)]
        if last - first < 2 or (sides == 2 and not first < middle < last):
            continue
        for edge in range(first, last):
            marks[np.uint32(targets[edge]) >> 3] |= 1 << (targets[edge] & 7)
        for edge in range(max(start, first), last):
            if count >= _TRIANGLES_PER_BATCH:
                return edge, count
            if edge + 2 * _EDGES_AHEAD < len(targets):  # later lists are fetched in two stages
                prefetch(offsets, sides * targets[edge + 2 * _EDGES_AHEAD])
                prefetch(targets, offsets[sides * targets[edge + _EDGES_AHEAD] + sides - 1])
            v = targets[edge]
            across = sides * v + (sides == 2 and edge < middle)  # v's list for the other colour
            for at in range(np.uint64(offsets[across]), np.uint64(offsets[across + 1])):
                w = np.uint32(targets[at])
                if marks[w >> 3] >> (w & 7) & 1 and (
                    not len(is_ego) or is_ego[u] or is_ego[v] or is_ego[w]
                ):
                    found[count, 0], found[count, 1], found[count, 2] = u, v, w
                    count += 1
        for edge in range(first, last):
            marks[np.uint32(targets[edge]) >> 3] = 0
    return end, count


@kernel
def _tally(corners: Ints, counts: Ints) -> None:
    for corner in corners:
        counts[corner] += 1
