"""Clustering each ego-net, without its ego, into circles.

The default is label propagation under the Potts model. A node takes the label with the best

    c − a · (T − c)

where c is the number of its neighbours that hold the label, T the number of all other nodes that
do, and a is the resolution. Every move raises one sum over the whole ego-net, so the moves must
end. No choice depends on the order in which the edges arrived.
"""

from dataclasses import dataclass

import numpy as np

from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.hashing import random_ranks

_MOST_SWEEPS = 30


@dataclass(frozen=True)
class Circles:
    """Each ego's view of its neighbours, in arrays that run parallel to `block.neighbours`."""

    block: Block
    labels: Ints  # its circle, counted from 0 in each ego-net by falling size
    mutual: Ints  # its degree in the ego-net, which is its number of friends shared with the ego
    inner: Ints  # its degree inside its circle

    @property
    def sizes(self) -> Ints:
        """The size of each neighbour's circle."""
        places = np.repeat(self.block.offsets[:-1], self.block.degrees) + self.labels
        return np.bincount(places)[places].astype(np.int32)


def split_into_circles(
    block: Block, links: Ints, *, resolution: float | None, seed: int
) -> Circles:
    """Cluster the ego-net of each node of a block.

    `links` has a row (ego, one, other) for each edge in an ego-net. A resolution of None asks for
    connected components.
    """
    offsets, ends = _by_ego(links, block.first, len(block.keys))
    seeds = random_ranks(block.keys, seed, "circles")
    penalty = -1.0 if resolution is None else float(resolution)
    found = _cluster_all(block.offsets, block.neighbours, offsets, ends, seeds, penalty)
    return Circles(block, *found)


@kernel
def _cluster_all(
    offsets: Ints, neighbours: Ints, link_offsets: Ints, ends: Ints, seeds: Ints, penalty: float
) -> tuple[Ints, Ints, Ints]:
    labels = np.empty(len(neighbours), np.int32)
    mutual, inner = np.zeros_like(labels), np.zeros_like(labels)
    for ego in range(len(offsets) - 1):
        first, end = offsets[ego], offsets[ego + 1]
        links = ends[link_offsets[ego] : link_offsets[ego + 1]]
        if not len(links):
            for at in range(first, end):
                labels[at] = at - first
            continue
        starts, targets = _adjacency(neighbours[first:end], links)
        if penalty < 0:
            found = _components(starts, targets)
        else:
            found = _potts(starts, targets, penalty, np.uint64(seeds[ego]))
        _number_by_size(found, labels[first:end])
        for node in range(end - first):
            mutual[first + node] = starts[node + 1] - starts[node]
            for at in range(starts[node], starts[node + 1]):
                inner[first + node] += found[targets[at]] == found[node]
    return labels, mutual, inner


@kernel
def _potts(starts: Ints, targets: Ints, penalty: float, seed: np.uint64) -> Ints:
    count = len(starts) - 1
    labels, totals, label_counts = (
        np.arange(count),
        np.ones(count, np.int64),
        np.zeros(count, np.int64),
    )
    unused, spare = np.empty(count, np.int64), 0
    order = _random_order(count, seed)
    for _ in range(_MOST_SWEEPS):
        has_moved = False
        for node in order:
            home = labels[node]
            totals[home] -= 1
            for at in range(starts[node], starts[node + 1]):
                label_counts[labels[targets[at]]] += 1
            best, best_score = (
                home,
                label_counts[home] - penalty * (totals[home] - label_counts[home]),
            )
            for at in range(starts[node], starts[node + 1]):
                label = labels[targets[at]]
                score = label_counts[label] - penalty * (totals[label] - label_counts[label])
                if label_counts[label] and (
                    score > best_score or (score == best_score and best != home and label < best)
                ):
                    best, best_score = label, score
                label_counts[label] = 0
            if best_score < 0:  # it is better off alone
                spare -= 1
                best = unused[spare]
            elif best != home and totals[home] == 0:
                unused[spare] = home
                spare += 1
            labels[node] = best
            totals[best] += 1
            has_moved |= best != home
        if not has_moved:
            break
    return labels


@kernel
def _components(starts: Ints, targets: Ints) -> Ints:
    count = len(starts) - 1
    labels, stack = np.full(count, -1, np.int64), np.empty(count, np.int64)
    for root in range(count):
        if labels[root] < 0:
            labels[root], stack[0], height = root, root, 1
            while height:
                height -= 1
                node = stack[height]
                for at in range(starts[node], starts[node + 1]):
                    if labels[targets[at]] < 0:
                        labels[targets[at]], stack[height] = root, targets[at]
                        height += 1
    return labels


@kernel
def _by_ego(links: Ints, first: int, egos: int) -> tuple[Ints, Ints]:
    """Sort the links by ego. Returns where each ego's start, and their two ends."""
    offsets = np.zeros(egos + 2, np.int64)
    for row in range(len(links)):
        offsets[links[row, 0] - first + 2] += 1
    offsets = np.cumsum(offsets)
    ends = np.empty((len(links), 2), np.int32)
    for row in range(len(links)):
        at = offsets[links[row, 0] - first + 1]
        ends[at, 0], ends[at, 1] = links[row, 1], links[row, 2]
        offsets[links[row, 0] - first + 1] += 1
    return offsets[:-1], ends


@kernel
def _adjacency(members: Ints, links: Ints) -> tuple[Ints, Ints]:
    """One ego-net's adjacency lists, by position among its members. `links` is overwritten."""
    starts = np.zeros(len(members) + 2, np.int64)
    for row in range(len(links)):
        for side in range(2):
            low, width = 0, len(members)
            while width > 1:
                half = width // 2
                low += half * (members[low + half] <= links[row, side])
                width -= half
            links[row, side] = low
            starts[low + 2] += 1
    starts = np.cumsum(starts)
    targets = np.empty(2 * len(links), np.int32)
    for row in range(len(links)):
        for side in range(2):
            targets[starts[links[row, side] + 1]] = links[row, 1 - side]
            starts[links[row, side] + 1] += 1
    return starts[:-1], targets


@kernel
def _number_by_size(found: Ints, labels: Ints) -> None:
    """Number the circles from 0 by falling size.

    Among equal sizes, the first one met comes first.
    """
    count = len(found)
    sizes, numbers = np.zeros(count, np.int64), np.full(count, -1, np.int64)
    for label in found:
        sizes[label] += 1
    larger = np.zeros(count + 2, np.int64)
    for size in sizes:
        larger[count - size + 1] += 1
    larger = np.cumsum(larger)
    for node in range(count):
        label = found[node]
        if numbers[label] < 0:
            numbers[label] = larger[count - sizes[label]]
            larger[count - sizes[label]] += 1
        labels[node] = numbers[label]


@kernel
def _random_order(count: int, state: np.uint64) -> Ints:
    order = np.arange(count)
    for at in range(1, count):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        other = np.int64((state >> np.uint64(32)) * np.uint64(at + 1) >> np.uint64(32))
        order[at], order[other] = order[other], order[at]
    return order
