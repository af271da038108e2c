"""Leaving no cluster of a sharded level empty or over its capacity, as `balance.py` does.

Annealing ends close to the capacity. The blocks offer the nodes that lose least by moving, a
bounded number in each round, and the driver moves those.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from netexp_spark.clustering.balance import Partition, best_alternatives, evict
from netexp_spark.clustering.multilevel.scheme import Goal
from netexp_spark.clustering.multilevel.sharded.annealing import sizes_of
from netexp_spark.clustering.multilevel.sharded.level import HaloBlock, ShardedLevel, compact
from netexp_spark.engine.shards import Shards, Shared
from netexp_spark.graph.lookup import Columns
from netexp_spark.graph.per_node import Values, add_by_label
from netexp_spark.runtime.arrays import Floats, Ints, offsets_of

_MOST_OFFERS = 2**16  # in a round, beyond one for each cluster
_OFFER = np.dtype([("home", "i4"), ("loss", "f8"), ("node", "i4"), ("to", "i4"), ("load", "f8")])


def rebalance(level: ShardedLevel, labels: Shards[Ints], goal: Goal) -> Shards[Ints]:
    """If loads are very uneven, a cluster may stay too full, so the caller must check."""
    sizes, counts = sizes_of(level, labels, goal.k), add_by_label(labels)
    counts, wanted = np.pad(counts, (0, goal.k - len(counts))), 2.0
    while sizes.max() > goal.capacity:
        excess = np.maximum(0, sizes - goal.capacity) * level.size / sizes.sum()
        quotas = np.ceil(excess * min(wanted, _MOST_OFFERS / excess.sum()))
        offers = _collect_offers(level, labels, quotas, sizes, goal.capacity)
        if not len(offers):
            break
        offers = offers[np.argsort(offers["loss"], kind="stable")]
        moved = Partition(offers["home"].copy(), offers["load"].copy(), sizes)
        evict(np.arange(len(offers)), offers["to"].copy(), moved, goal.capacity)
        labels, wanted = _relabel(level, labels, offers, moved.labels, counts), 4 * wanted
    while len(empty := np.flatnonzero(counts == 0)):
        spare = np.maximum(counts - 1, 0)
        quotas = np.minimum(spare, np.ceil(spare * len(empty) / spare.sum()))
        offers = _collect_offers(level, labels, quotas, sizes, np.inf)
        offers = offers[np.argsort(offers["loss"], kind="stable")][: len(empty)]
        labels = _relabel(level, labels, offers, empty[: len(offers)], counts)
    return labels


def _collect_offers(
    level: ShardedLevel, labels: Shards[Ints], quotas: Floats, sizes: Floats, capacity: float
) -> Values:
    """Each cluster's quota of the nodes that lose least, among those that could fit elsewhere.

    With an infinite capacity they are for empty clusters, so they lose all their affinity.
    """
    shared, k = level.blocks.engine.share((quotas, capacity - sizes)), len(sizes)
    offers = level.map_with_halo(
        labels, lambda own_labels: [compact(own_labels, k)], partial(_offer, shared)
    )
    found = offers.aggregate(lambda *two: _least_losses(np.concatenate(two), shared.value[0]))
    shared.destroy()
    return found


def _offer(
    shared: Shared[tuple[Floats, Floats]], block: HaloBlock, labels: Ints, theirs: Columns
) -> Values:
    quotas, rooms = shared.value
    is_filling = np.isinf(rooms[0])
    stay, move, targets = best_alternatives(block, labels, theirs[0].astype(np.int32), rooms > 0)
    rows = np.flatnonzero(
        (quotas[labels] > 0) & (block.loads <= rooms.max()) & (is_filling | (block.loads > 0))
    )
    losses = stay[rows] if is_filling else (stay - move)[rows] / block.loads[rows]
    columns = labels[rows], losses, block.nodes[rows], targets[rows], block.loads[rows]
    return _least_losses(np.asarray(np.rec.fromarrays(columns, dtype=_OFFER)), quotas)


def _least_losses(offers: Values, quotas: Floats) -> Values:
    offers = offers[np.lexsort((offers["node"], offers["loss"], offers["home"]))]
    ranks = np.arange(len(offers)) - offsets_of(np.bincount(offers["home"]))[offers["home"]]
    return offers[ranks < quotas[offers["home"]]]


def _relabel(
    level: ShardedLevel, labels: Shards[Ints], offers: Values, targets: Ints, counts: Ints
) -> Shards[Ints]:
    """Move the offered nodes. `counts`, the number of nodes in each cluster, is updated."""
    np.subtract.at(counts, offers["home"], 1)
    np.add.at(counts, targets, 1)
    shared, bounds = level.blocks.engine.share((offers["node"].copy(), targets)), level.bounds

    def move(part: int, held: Iterator[Ints]) -> Iterator[Ints]:
        (nodes, new), own_labels = shared.value, next(held).copy()
        is_own = (nodes >= bounds[part]) & (nodes < bounds[part + 1])
        own_labels[nodes[is_own] - bounds[part]] = new[is_own]
        yield own_labels

    moved = labels.map_parts(move).keep()
    moved.cut_lineage()
    moved.compute()
    labels.release()
    return moved
