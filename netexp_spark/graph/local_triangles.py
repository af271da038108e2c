"""Counting each node's triangles in a graph that one task holds, with no copies and no listing."""

import numpy as np

from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.prefetch import prefetch
from netexp_spark.runtime.threads import map_on_threads


def count_triangles_locally(whole: Block, threads: int) -> Ints:
    """By node number. As in triple hashing, each edge is kept at its end of lower degree."""
    offsets, targets = _orient(whole.offsets, whole.neighbours, whole.degrees.astype(np.int32))
    parts = map_on_threads(lambda part: _count(offsets, targets, part, threads), range(threads))
    return np.asarray(np.sum(parts, axis=0))


@kernel
def _orient(offsets: Ints, neighbours: Ints, degrees: Ints) -> tuple[Ints, Ints]:
    starts, targets = np.zeros(len(offsets), np.int64), np.empty(len(neighbours) // 2 + 1, np.int32)
    done = 0
    for node in range(len(degrees)):
        for at in range(np.uint64(offsets[node]), np.uint64(offsets[node + 1])):
            targets[np.uint64(done)] = other = neighbours[at]
            done += degrees[np.uint32(other)] + (other > node) > degrees[node]
        starts[node + 1] = done
    return starts, targets


@kernel
def _count(offsets: Ints, targets: Ints, part: int, parts: int) -> Ints:
    """The triangles whose lowest corner is in one of the parts of the nodes."""
    nodes = len(offsets) - 1
    counts, marks = np.zeros(nodes, np.int64), np.zeros(nodes // 8 + 1, np.uint8)
    for u in range(part * nodes // parts, (part + 1) * nodes // parts):
        first, end = np.uint64(offsets[u]), np.uint64(offsets[u + 1])
        if u + 2 < nodes:  # later nodes' lists are fetched in two stages
            for at in range(offsets[u + 2], offsets[u + 3]):
                prefetch(offsets, targets[at])
            for at in range(offsets[u + 1], offsets[u + 2]):
                prefetch(targets, offsets[targets[at]])
        for edge in range(first, end):
            marks[np.uint32(targets[edge]) >> 3] |= 1 << (targets[edge] & 7)
        for edge in range(first, end):
            v, closed = np.uint32(targets[edge]), 0
            for at in range(np.uint64(offsets[v]), np.uint64(offsets[v + 1])):
                w = np.uint32(targets[at])
                if marks[w >> 3] >> (w & 7) & 1:
                    counts[w] += 1
                    closed += 1
            if closed:
                counts[u] += closed
                counts[v] += closed
        for edge in range(first, end):
            marks[np.uint32(targets[edge]) >> 3] = 0
    return counts
