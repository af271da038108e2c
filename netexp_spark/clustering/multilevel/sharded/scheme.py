"""The multilevel scheme for levels with too many nodes for the driver.

It coarsens until one task can hold the edges, or the driver a value for each node, and has
`multilevel/scheme.py` partition that level. Going back up, the driver holds only what is per
cluster or per block.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.clustering.multilevel.annealing import Anchors, Annealer, sum_noises
from netexp_spark.clustering.multilevel.distributed_level import (
    DistributedLevel,
    bounds_of_coarser,
    join_level_blocks,
)
from netexp_spark.clustering.multilevel.level import LevelBlock, LocalLevel
from netexp_spark.clustering.multilevel.scheme import (
    GROWTH,
    LEAST_SHRINKING,
    Goal,
    Scheme,
    loyalty_for,
    sum_cut,
)
from netexp_spark.clustering.multilevel.sharded import annealing
from netexp_spark.clustering.multilevel.sharded.balance import rebalance
from netexp_spark.clustering.multilevel.sharded.coarsening import contract, find_parents
from netexp_spark.clustering.multilevel.sharded.level import Nodes, ShardedLevel, compact
from netexp_spark.engine.shards import Shards
from netexp_spark.graph import limits
from netexp_spark.graph.exchange import ask_owners
from netexp_spark.graph.per_node import on_driver
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints

# Prices can steer a cluster only if it has many nodes. With fewer, the driver admits each move.
_FEWEST_NODES_IN_A_CLUSTER = 16


def fits_driver(nodes: int, k: int) -> bool:
    return nodes <= max(limits.MOST_ON_DRIVER, _FEWEST_NODES_IN_A_CLUSTER * k)


@dataclass(frozen=True)
class ShardedScheme:
    scheme: Scheme  # for the levels that fit the driver
    goal: Goal
    local_limit: int
    require_room: Callable[[int], None]  # refuses a level with too many nodes for the driver
    is_refresh: bool = False

    def partition(self, level: ShardedLevel, mean_load: float) -> Shards[Ints]:
        weight = sum(level.blocks.map(lambda b: b.weights.sum(dtype=np.float64)).collect())
        weighed = replace(self, scheme=replace(self.scheme, weight=float(weight)))
        return rebalance(level, weighed._labels(level, mean_load), self.goal)

    def refresh(self, level: ShardedLevel, mean_load: float, earlier: Shards[Ints]) -> Shards[Ints]:
        """Start from each node's earlier cluster, or −1."""
        cut = self._cut_of(level, earlier)
        affinity = np.ceil(loyalty_for(cut, level.size, _noise_of(level)))  # whole, to add exactly

        def anchor(own_nodes: Nodes, clusters: Ints) -> Nodes:
            return own_nodes._replace(anchors=Anchors(clusters, np.full(len(clusters), affinity)))

        nodes = level.nodes.zip(earlier).map(lambda pair: anchor(*pair)).keep()
        try:
            labels = replace(self, is_refresh=True)._labels(replace(level, nodes=nodes), mean_load)
        finally:
            nodes.release()
        return rebalance(level, labels, self.goal)

    def _labels(self, level: ShardedLevel, cap: float) -> Shards[Ints]:
        """Nearly balanced labels. No node of the level has a load above `cap`."""
        start = self._from_coarser(level, cap).keep()
        progress.step(f"refining {level.size:,} nodes")
        if self.is_refresh:
            schedule = self.scheme.schedule_to_refresh(level)
        else:
            schedule = self.scheme.schedule_to_refine(level, self._cut_of(level, start))
        annealer = Annealer(*self.goal, self.scheme.seed)
        refined = annealing.refine(level, annealer, start, schedule, _noise_of(level))
        start.release()
        return refined

    def _from_coarser(self, level: ShardedLevel, cap: float) -> Shards[Ints]:
        progress.step(f"coarsening {level.size:,} nodes")
        largest = self.goal.capacity / 2
        cap = min(cap * GROWTH, largest)
        parents, count = find_parents(level, cap, self.scheme.seed)
        has_shrunk = count < LEAST_SHRINKING * level.size
        if fits_driver(count, self.goal.k) or (cap == largest and not has_shrunk):
            labels = level.blocks.engine.share(self._on_driver(level, parents, count, cap))
            return parents.map(lambda own_parents: labels.value[own_parents])
        if not has_shrunk:
            return self._from_coarser(level, cap)
        bounds = bounds_of_coarser(level.blocks.engine, count, level.arcs)
        blocks, nodes = contract(level, parents, bounds)
        with ShardedLevel.cache(blocks, nodes, bounds) as above:
            if 0 < above.arcs <= 2 * self.local_limit and not self.is_refresh:
                found = nodes.zip(self._in_one_task(blocks, bounds, cap))
            else:
                found = nodes.zip(self._labels(above, cap))
            asked = parents.map(lambda own_parents: [own_parents])
            start = ask_owners(asked, bounds, _label_of, found).map(_as_labels).keep()
            start.cut_lineage()
            start.compute()
        return start

    def _in_one_task(
        self, blocks: Shards[LevelBlock], bounds: Sequence[int], cap: float
    ) -> Shards[Ints]:
        """Labels for a level within --local-limit. They go back to its blocks by a shuffle."""
        scheme, goal = replace(self.scheme, hand_over=None), self.goal
        threads = blocks.engine.threads_for(1)

        def partition(received: list[LevelBlock]) -> Iterator[tuple[int, Ints]]:
            whole = LocalLevel(join_level_blocks(received), threads)
            return enumerate(np.split(scheme.partitions(whole, [goal], cap)[0], bounds[1:-1]))

        progress.step(f"partitioning {bounds[-1]:,} nodes inside a single task")
        sent = blocks.map(lambda block: (0, block)).shuffle(1).flat_map(partition)
        return sent.shuffle(len(bounds) - 1).map(lambda received: received[0])

    def _on_driver(
        self, level: ShardedLevel, parents: Shards[Ints], count: int, cap: float
    ) -> Ints:
        """Labels for the next level."""
        self.require_room(count)
        bounds = bounds_of_coarser(level.blocks.engine, count, level.arcs)
        blocks, nodes = contract(level, parents, bounds)
        loads = on_driver(nodes.map(lambda own_nodes: own_nodes.loads))
        with DistributedLevel.cache(blocks, bounds, loads) as above:
            if not self.is_refresh:
                return self.scheme.partitions(above, [self.goal], cap)[0]
            by_block = nodes.map(lambda own_nodes: own_nodes.anchors).collect()
            anchors = Anchors(*map(np.concatenate, zip(*by_block, strict=True)))
            return self.scheme.repair(above, self.goal, anchors, cap * GROWTH)

    def _cut_of(self, level: ShardedLevel, labels: Shards[Ints]) -> float:
        k = self.goal.k
        cuts = level.map_with_halo(
            labels,
            lambda own_labels: [compact(own_labels, k)],
            lambda block, own_labels, theirs: sum_cut(
                block.adjacency, own_labels, _as_labels(theirs[0])
            ),
        )
        return float(sum(cuts.collect()))


def _noise_of(level: ShardedLevel) -> float:
    return float(sum(level.blocks.map(sum_noises).collect())) / level.size or 1.0


def _label_of(held: tuple[Nodes, Ints], asked: Ints) -> Ints:
    return held[1][asked - held[0].first]


def _as_labels(values: Ints) -> Ints:
    return values.astype(np.int32)
