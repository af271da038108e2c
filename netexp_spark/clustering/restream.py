"""NoMAS, FENNEL and LDG: stream the nodes, giving each the cluster with the best score.

    NoMAS   max(1, c) / size^α          sizes restart with each pass
    FENNEL  c − α·size                  sizes carry over
    LDG     c · (1 − size / capacity)   sizes restart with each pass

c is the node's neighbours, or their weight, whose latest label is that cluster. Among clusters that
hold no neighbour the smallest scores best, so only that one is tried: a node costs its degree and
the logarithm of k. Ties go to the smaller cluster, and a cluster at capacity takes no more.
"""

import numpy as np

from netexp_spark.runtime.arrays import Floats, Ints, kernel
from netexp_spark.runtime.prefetch import PER_LINE, prefetch

NOMAS, FENNEL, LDG = range(3)
UNPLACED = -1
_AHEAD = 3  # nodes


@kernel
def score(
    method: int, pull: float, size: float, alpha: float, capacity: float, lightest: float
) -> float:
    if method == NOMAS:  # with weights, the paper's 1 becomes the node's lightest edge
        size = max(1.0, size)
        return max(lightest, pull) / (size * size if alpha == 2 else size**alpha)
    if method == FENNEL:
        return pull - alpha * size
    return pull * (1 - size / capacity)


@kernel
def stream(
    first: int,
    offsets: Ints,
    neighbours: Ints,
    weights: Floats,
    order: Ints,
    labels: Ints,
    sizes: Floats,
    method: int,
    alpha: float,
    capacity: float,
    workers: int,
    worker: int,
) -> None:
    """Relabel the nodes in `order` in place. `sizes` is used up as the worker's estimate.

    Until the next exchange a worker cannot see the others' moves. They are doing much the same, so
    it counts each of its own `workers` times. That overstates chance gaps, which NoMAS's steep
    penalty magnifies: with no cap to keep, it spreads two thirds of the others' moves evenly.
    """
    k = len(sizes)
    echo = float(workers) if capacity < np.inf else (workers + 2) / 3
    spread_evenly = 0.0
    pulls = np.zeros(k)
    tried = np.empty(k + 2, np.int64)
    favoured = worker * k // workers  # so that workers do not all fill the same empty cluster
    tree = _tournament(sizes, favoured)
    for place, node in enumerate(order):
        # The nodes come in no order, so a node's offset, list and labels are fetched in turn.
        if place + 3 * _AHEAD < len(order):
            prefetch(offsets, order[place + 3 * _AHEAD] - first)
            later, soon = order[place + 2 * _AHEAD] - first, order[place + _AHEAD] - first
            for at in range(offsets[later], offsets[later + 1] + PER_LINE - 1, PER_LINE):
                prefetch(neighbours, at)
            for at in range(offsets[soon], offsets[soon + 1]):
                prefetch(labels, neighbours[np.uint64(at)])
        count, lightest = 0, np.inf
        for at in range(offsets[node - first], offsets[node - first + 1]):
            weight = weights[at] if len(weights) else 1.0
            tried[count] = label = labels[np.uint32(neighbours[np.uint64(at)])]
            if label != UNPLACED and weight > 0:
                count += pulls[np.uint32(label)] == 0  # a branch here would often be mispredicted
                pulls[np.uint32(label)] += weight
                lightest = min(lightest, weight)
        if count == 0:
            lightest = 1.0
        smallest = tree[1]
        home = labels[node] if method == FENNEL else UNPLACED  # where `sizes` counts the node
        tried[count] = home if home != UNPLACED else smallest
        tried[count + 1] = smallest

        best, best_score, best_size = smallest, -np.inf, 0.0
        for cluster in tried[: count + 2]:
            size = sizes[cluster] + spread_evenly - (echo if cluster == home else 0.0)
            if size < capacity:
                value = score(method, pulls[cluster], size, alpha, capacity, lightest)
                if value > best_score or (value == best_score and size < best_size):
                    best, best_score, best_size = cluster, value, size
        for cluster in tried[:count]:
            pulls[cluster] = 0

        labels[node] = best
        spread_evenly += (workers - echo) / k
        if best != home:
            _resize(tree, sizes, best, echo, favoured)
            if home != UNPLACED:
                _resize(tree, sizes, home, -echo, favoured)


@kernel
def _tournament(sizes: Floats, favoured: int) -> Ints:
    """A binary tree whose leaves are the clusters and whose root, at 1, is the smallest."""
    k = len(sizes)
    tree = np.empty(2 * k, np.int64)
    for cluster in range(k):
        tree[k + cluster] = cluster
    for at in range(k - 1, 0, -1):
        tree[at] = _smaller(sizes, tree[2 * at], tree[2 * at + 1], favoured)
    return tree


@kernel
def _resize(tree: Ints, sizes: Floats, cluster: int, change: float, favoured: int) -> None:
    sizes[cluster] += change
    at = (len(sizes) + cluster) // 2
    while at >= 1:
        winner = _smaller(sizes, tree[2 * at], tree[2 * at + 1], favoured)
        if winner == tree[at] and winner != cluster:
            break
        tree[at] = winner
        at //= 2


@kernel
def _smaller(sizes: Floats, one: int, other: int, favoured: int) -> int:
    """Between equal sizes, the cluster that comes first when counting round from `favoured`."""
    if sizes[one] != sizes[other]:
        return one if sizes[one] < sizes[other] else other
    if (one < favoured) != (other < favoured):
        return max(one, other)
    return min(one, other)
