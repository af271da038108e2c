"""Refining a partition by annealed moves, with a price on room in a full cluster.

A node takes the cluster with the best pull, less the price, plus noise. The noise fades and the
price stiffens from sweep to sweep. A hard cap would freeze the good clusters, which are all full;
under a price, nodes keep flowing through them. Each cluster's price starts at a mark that sinks
while it is over capacity, as the multiplier of an augmented Lagrangian does.

In blocks, a hashed share of the nodes choose at a time, and the driver checks each move again at
the prices that the earlier ones left.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from netexp_spark.clustering.multilevel.level import Level, Loaded
from netexp_spark.runtime.arrays import Floats, Ints, exact_sum, kernel
from netexp_spark.runtime.hashing import stream_key
from netexp_spark.runtime.prefetch import ARCS_AHEAD, prefetch

TURNS = 2
_GUMBEL = -np.log(-np.log((np.arange(1024) + 0.5) / 1024))
_COLDEST = 0.02  # of the first temperature
# The price of one node when a cluster is 3% beyond its mark, in units of noise: first and last.
_SLACK, _SOFTEST, _STIFFEST = 0.03, 0.1, 0.5
_SINKING, _RIGID = 0.6, 1e100


class Terms(NamedTuple):
    """What a sweep's moves are judged by."""

    marks: Floats  # the load at which each cluster's price starts
    stiffness: float  # the price of a unit of load, for each unit beyond the mark
    temperature: float
    key: int


class Anchors(NamedTuple):
    """The cluster that each node would rather be in, or −1, and the extra pull that it has."""

    clusters: Ints
    pulls: Floats


@dataclass(frozen=True)
class Annealer:
    k: int
    capacity: float
    seed: int

    def refine(
        self, level: Level, labels: Ints, sweeps: int, heat: float, anchors: Anchors | None = None
    ) -> Ints:
        """`heat` is the first temperature, in units of noise."""
        labels, loads = labels.copy(), level.loads
        noise, total = noise_of(level), float(loads.sum())
        slack = max(_SLACK * total / self.k, total / len(loads))
        marks = np.full(self.k, float(self.capacity))
        sizes = np.bincount(labels, loads, self.k).astype(np.float64)
        for sweep in range(sweeps):
            done = (sweep + 1) / sweeps
            temperature = noise * heat * (1 - done + _COLDEST * done)
            price = noise * _SOFTEST * (_STIFFEST / _SOFTEST) ** done
            stiffness = price * len(loads) / total / slack
            key = stream_key(self.seed, f"sweep {len(loads)} {sweep}")
            terms = Terms(marks, stiffness, temperature, key)
            _sweep(level, labels, sizes, terms, anchors)
            marks = np.minimum(self.capacity, marks - _SINKING * (sizes - self.capacity))
        return labels

    def settle(self, level: Level, labels: Ints, sweeps: int, anchors: Anchors | None) -> Ints:
        """Only moves that gain, and that pass no capacity."""
        labels, marks = labels.copy(), np.full(self.k, float(self.capacity))
        sizes = np.bincount(labels, level.loads, self.k).astype(np.float64)
        for sweep in range(sweeps):
            terms = Terms(marks, _RIGID, 0.0, stream_key(self.seed, f"settle {sweep}"))
            _sweep(level, labels, sizes, terms, anchors)
        return labels


def noise_of(level: Level) -> float:
    """The mean norm of a node's weights."""
    sums = level.each([], lambda block, *_: exact_sum(_noises(block.offsets, block.weights)))
    return float(sum(sums)) / len(level.loads) or 1.0


def _sweep(
    level: Level, labels: Ints, sizes: Floats, terms: Terms, anchors: Anchors | None
) -> None:
    columns = [labels, *(anchors or ())]
    if level.is_whole:
        level.each(columns, partial(_choose_in, sizes, terms, -1))
        return
    for turn in range(TURNS):
        wishes = level.each(columns, partial(_choose_in, sizes, terms, turn))
        nodes, targets, gains = map(np.concatenate, zip(*wishes, strict=True))
        _admit(nodes, targets, gains, labels, level.loads, sizes, terms)


def _choose_in(
    sizes: Floats, terms: Terms, turn: int, block: Loaded, own: Sequence[Any], theirs: Sequence[Any]
) -> tuple[Ints, Ints, Floats]:
    lists = block.offsets, block.neighbours, block.weights
    anchors = Anchors(*(own[1:] or (own[0][:0], np.empty(0))))
    return _choose(block.first, *lists, own[0], block.loads, anchors, theirs[0], sizes, terms, turn)


@kernel
def _choose(
    first: int,
    offsets: Ints,
    neighbours: Ints,
    weights: Floats,
    homes: Ints,
    loads: Floats,
    anchors: Anchors,
    labels: Ints,
    sizes: Floats,
    terms: Terms,
    turn: int,
) -> tuple[Ints, Ints, Floats]:
    """Lists the moves of one turn's nodes. With a turn of −1, makes every node's move itself."""
    marks, stiffness, temperature, key = terms
    pulls, seen = np.zeros(len(sizes)), np.empty(len(sizes) + 3, np.int32)
    roomy = np.flatnonzero(sizes - marks <= min(0.0, (sizes - marks).mean()) + 1e-9)
    room = len(homes) if turn >= 0 else 0
    nodes, targets, gains = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
    listed = 0
    for row in range(len(homes)):
        own_key = _hashed(key + first + row)
        if turn >= 0 and own_key % TURNS != turn:
            continue
        home, load, count = homes[row], loads[row], 0
        for at in range(offsets[row], offsets[row + 1]):
            prefetch(labels, neighbours[min(at + ARCS_AHEAD, len(neighbours) - 1)])
            seen[count] = label = labels[np.uint32(neighbours[np.uint64(at)])]
            weight = weights[np.uint64(at)]
            count += pulls[np.uint32(label)] == 0 and weight > 0
            pulls[np.uint32(label)] += weight
        if len(anchors.clusters) and anchors.clusters[row] >= 0:
            seen[count] = label = anchors.clusters[row]
            count += pulls[label] == 0
            pulls[label] += anchors.pulls[row]
        if sizes[home] > marks[home] and len(roomy):  # it may have no neighbour with room
            seen[count] = roomy[(own_key >> 1) % len(roomy)]
            count += 1
        stay = pulls[home] + temperature * _GUMBEL[_hashed(own_key * 2**20 + home) & 1023]
        best, gain = home, 0.0
        bar = stay - stiffness * _cost(sizes[home] - load - marks[home], load)
        for label in seen[:count]:
            if label != home and pulls[label] + temperature * _GUMBEL[-1] > bar:
                pull = pulls[label] + temperature * _GUMBEL[_hashed(own_key * 2**20 + label) & 1023]
                score = pull - stiffness * _cost(sizes[label] - marks[label], load)
                if score > bar:
                    best, bar, gain = label, score, pull - stay
        for label in seen[:count]:
            pulls[label] = 0
        if best != home and turn >= 0:
            nodes[listed], targets[listed], gains[listed] = first + row, best, gain
            listed += 1
        elif best != home:
            sizes[home] -= load
            sizes[best] += load
            homes[row] = best
    return nodes[:listed], targets[:listed], gains[:listed]


@kernel
def _admit(
    nodes: Ints,
    targets: Ints,
    gains: Floats,
    labels: Ints,
    loads: Floats,
    sizes: Floats,
    terms: Terms,
) -> None:
    for at in range(len(nodes)):
        node, target = nodes[at], targets[at]
        home, load = labels[node], loads[node]
        paid = _cost(sizes[target] - terms.marks[target], load)
        saved = _cost(sizes[home] - load - terms.marks[home], load)
        if gains[at] > terms.stiffness * (paid - saved):
            sizes[home] -= load
            sizes[target] += load
            labels[node] = target


@kernel
def _cost(excess: float, load: float) -> float:
    """Of adding a load to a cluster that is `excess` beyond its mark."""
    return (max(0.0, excess + load) ** 2 - max(0.0, excess) ** 2) / 2


@kernel
def _noises(offsets: Ints, weights: Floats) -> Floats:
    noises = np.zeros(len(offsets) - 1)
    for row in range(len(noises)):
        for weight in weights[offsets[row] : offsets[row + 1]]:
            noises[row] += float(weight) * float(weight)
    return np.sqrt(noises)


@kernel
def _hashed(value: int) -> int:
    bits = np.uint64(value) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits >> np.uint64(33)))
