"""Leiden for levels with too many nodes for the driver.

Label propagation coarsens them. On the way back up, half of the nodes move at a time, by the
clusters' sizes from before. Few move by then, so no one has to admit them.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from netexp_spark.clustering.leiden.moves import (
    NO_BUDGET,
    NO_SPARE,
    TURNS,
    Membership,
    Movers,
    Pricing,
    SweepRule,
    propose,
)
from netexp_spark.clustering.leiden.search import TOLERANCE, LeidenSearch, renumber
from netexp_spark.clustering.multilevel.annealing import Anchors
from netexp_spark.clustering.multilevel.distributed_level import DistributedLevel
from netexp_spark.clustering.multilevel.sharded.hierarchy import Hierarchy
from netexp_spark.clustering.multilevel.sharded.level import HaloBlock, Nodes, ShardedLevel
from netexp_spark.engine.base import Engine
from netexp_spark.engine.shards import Shards, Shared
from netexp_spark.graph.lookup import Columns
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import stream_key

_SWEEPS, _MOST_SWEEPS = 3, 10  # it takes more only if it is over a budget
_LARGEST_STEP = 1.5  # of a price, which is gentle because many nodes answer it at once


class ShardedLeiden(Hierarchy):
    def __init__(
        self,
        engine: Engine,
        search: LeidenSearch,
        pricing: list[Pricing],
        k: int,
        largest_group: float,
    ) -> None:
        super().__init__(engine, k, largest_group, search.seed)
        self._search, self._pricings, self._clusters = search, pricing, 0

    def cluster_on_driver(self, level: DistributedLevel, anchors: Anchors, cap: float) -> Ints:
        labels, pricing = zip(*self._search.descend(level, self._pricings, anchors), strict=True)
        self._pricings = list(pricing)
        kept = int(anchors.clusters.max(initial=-1)) + 1
        rows = np.column_stack([renumber(each, kept) for each in labels])
        self._clusters = max(kept, int(rows.max()) + 1)
        return rows

    def refine(self, level: ShardedLevel, start: Shards[Ints]) -> Shards[Ints]:
        goals, clusters = len(self._pricings), self._clusters
        budgets = np.array([pricing.budget for pricing in self._pricings])
        labels, earlier = start.map(lambda rows: rows.reshape(-1, goals)), None
        for number in range(_MOST_SWEEPS * TURNS + 1):
            sizes = level.nodes.zip(labels).map(partial(_add_sizes, clusters)).aggregate(np.add)
            if earlier:
                earlier.release()
            uses = np.where(budgets == NO_BUDGET, 1, np.square(sizes).sum(axis=1) / budgets)
            if not number:
                prices = np.array(
                    list(map(Pricing.at, self._pricings, np.square(sizes).sum(axis=1)))
                )
            sweep, turn = divmod(number, TURNS)
            if sweep >= (_SWEEPS if uses.max() < 1 + TOLERANCE else _MOST_SWEEPS):
                break
            misses = np.where(uses > 1, uses, np.minimum(1, uses * self._search.slack))
            prices = prices * (misses**2).clip(1 / _LARGEST_STEP, _LARGEST_STEP)
            stream = stream_key(self._search.seed, f"sweep {level.size} {sweep}")
            rules = [
                SweepRule(Pricing(price, NO_BUDGET), 0.0, stream, NO_SPARE, turn)
                for price in prices
            ]
            moved = level.map_with_halo(
                level.nodes.zip(labels), _told, partial(_move, self._engine.share(sizes), rules)
            )
            labels, earlier = moved.keep(), labels
            labels.cut_lineage()
        return labels


def _add_sizes(clusters: int, state: tuple[Nodes, Ints]) -> Floats:
    """Goals × clusters."""
    return np.array([np.bincount(each, state[0].loads, clusters) for each in state[1].T], float)


def _told(state: tuple[Nodes, Ints]) -> Columns:
    """These are most of what is shuffled, so each goal's labels take the fewest bytes."""
    return [each.astype(np.min_scalar_type(each.max(initial=0))) for each in state[1].T]


def _move(
    sizes: Shared[Floats],
    rules: Sequence[SweepRule],
    block: HaloBlock,
    state: tuple[Nodes, Ints],
    theirs: Columns,
) -> Ints:
    nodes, columns = state[0], state[1].T.copy()
    for labels, by_cluster, rule, halo in zip(columns, sizes.value, rules, theirs, strict=True):
        awake = np.ones(len(labels), np.bool_)
        membership = Membership(labels, nodes.loads, by_cluster, np.zeros(1), awake)
        movers, targets, _ = propose(
            block, Movers(membership, nodes.anchors), halo.astype(np.int32), rule
        )
        labels[movers - block.first] = targets
    return columns.T
