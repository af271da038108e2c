"""Generated edges as single integers: the lower id, the higher id, and a mark in the last bit."""

import numpy as np

from netexp_spark.runtime.arrays import Flags, Ints, starts_of_runs


def pack_edges(ones: Ints, others: Ints, is_inside: Flags | bool) -> Ints:
    """Ids are below 2³¹. The mark says that the edge lies inside a community."""
    lower, higher = np.minimum(ones, others), np.maximum(ones, others)
    return lower.astype(np.int64) << 32 | higher.astype(np.int64) << 1 | is_inside


def ends_of(edges: Ints) -> tuple[Ints, Ints]:
    return edges >> 32, (edges & 0xFFFFFFFF) >> 1


def merge_edges(pieces: list[Ints]) -> Ints:
    """Sort the edges and drop repeats. An edge is marked if any of its copies was."""
    edges = np.concatenate([np.empty(0, np.int64), *pieces])
    edges.sort()
    return edges[::-1][starts_of_runs(edges[::-1] >> 1)][::-1]
