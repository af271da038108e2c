"""The multilevel scheme: coarsen, partition the coarsest graph, and refine on the way back.

Groups grow eightfold from level to level, whatever k is. So several partitions can share the
levels, each turning back where groups would outgrow its clusters. Nothing here knows of Spark.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netexp_spark.clustering.balance import balanced
from netexp_spark.clustering.multilevel.annealing import Annealer
from netexp_spark.clustering.multilevel.coarsening import parents_of
from netexp_spark.clustering.multilevel.level import Level
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, Ints, kernel

_GROWTH, _LEAST_SHRINKING = 8, 0.9
_FIRST_HEAT, _REFINING_HEAT, _REFRESHING_HEAT, _LOYALTY = 0.35, 0.18, 0.04, 0.05
# Sweeps of one level: as many as visit this many arcs, within bounds. In blocks, each costs jobs.
_ARCS_VISITED, _FEWEST_SWEEPS, _MOST_SWEEPS, _SWEEPS_IN_BLOCKS = 150_000_000, 8, 80, 8
_FIRST_SWEEPS_FACTOR = 4


class Goal(NamedTuple):
    k: int
    capacity: float


HandOver = Callable[[Level, Sequence[Goal], float], list[Ints] | None]


@dataclass(frozen=True)
class Scheme:
    seed: int
    effort: float = 1.0
    hand_over: HandOver | None = None  # may take a level, and all below it, elsewhere

    def partitions(self, level: Level, goals: Sequence[Goal], cap: float) -> list[Ints]:
        """Nearly balanced. The level's nodes are groups with loads of up to `cap`."""
        if self.hand_over and (done := self.hand_over(level, goals, cap)):
            return done
        starts = self._from_coarser(level, goals, cap * _GROWTH)
        progress.step(f"refining {len(level.loads):,} nodes")
        found = []
        for goal in goals:
            sweeps, annealer = self._sweeps(level), Annealer(*goal, self.seed)
            if goal in starts:
                found.append(annealer.refine(level, starts[goal], sweeps, _REFINING_HEAT))
            else:
                start = evenly_loaded(level.loads, goal.k)
                found.append(
                    annealer.refine(level, start, _FIRST_SWEEPS_FACTOR * sweeps, _FIRST_HEAT)
                )
        return found

    def refreshed(self, level: Level, goal: Goal, anchors: Ints) -> Ints:
        """From each node's earlier cluster, or −1. A node stays unless moving gains enough."""
        start = evenly_loaded(level.loads, goal.k, anchors)
        return Annealer(*goal, self.seed).refine(
            level, start, self._sweeps(level), _REFRESHING_HEAT, anchors=anchors, loyalty=_LOYALTY
        )

    def finished(self, level: Level, goal: Goal, labels: Ints, anchors: Ints | None = None) -> Ints:
        """Within the capacity, unless the loads are too uneven to pack, and with none empty."""
        labels = balanced(level.each, labels, *goal, level.loads)
        if overload(level, goal, labels):
            labels = evenly_loaded(level.loads, goal.k)
        annealer = Annealer(*goal, self.seed)
        labels = annealer.settle(level, labels, 2 if level.is_whole else 1, anchors, _LOYALTY)
        return balanced(level.each, labels, *goal, level.loads)

    def _from_coarser(self, level: Level, goals: Sequence[Goal], cap: float) -> dict[Goal, Ints]:
        while deeper := [goal for goal in goals if cap <= goal.capacity and goal.k > 1]:
            progress.step(f"coarsening {len(level.loads):,} nodes")
            parents = parents_of(level, cap, self.seed)
            if parents.max() < _LEAST_SHRINKING * len(parents):
                with level.coarser(parents) as coarser:
                    found = self.partitions(coarser, deeper, cap)
                return {goal: labels[parents] for goal, labels in zip(deeper, found, strict=True)}
            cap *= _GROWTH
        return {}

    def _sweeps(self, level: Level) -> int:
        if not level.is_whole:
            return _SWEEPS_IN_BLOCKS
        affordable = min(_MOST_SWEEPS, _ARCS_VISITED / max(1, level.arcs))
        return max(_FEWEST_SWEEPS, int(self.effort * affordable))


def overload(level: Level, goal: Goal, labels: Ints) -> float:
    return max(0.0, float(np.bincount(labels, level.loads).max()) - goal.capacity)


def evenly_loaded(loads: Floats, k: int, given: Ints | None = None) -> Ints:
    """From the heaviest down, each node without a cluster takes the lightest."""
    labels = np.full(len(loads), -1, np.int32) if given is None else given.copy()
    free = np.flatnonzero(labels < 0)
    sizes = np.bincount(labels + 1, loads, k + 1)[1:].astype(np.float64)
    _deal(free[np.argsort(-loads[free], kind="stable")], loads, sizes, labels)
    return labels


@kernel
def _deal(nodes: Ints, loads: Floats, sizes: Floats, labels: Ints) -> None:
    heap = [(sizes[label], label) for label in range(len(sizes))]
    heapq.heapify(heap)
    for node in nodes:
        size, labels[node] = heap[0]
        heapq.heapreplace(heap, (size + loads[node], heap[0][1]))
