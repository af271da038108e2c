"""Grouping nodes by label propagation, under a cap on each group's load.

A node joins the group that pulls hardest for the square root of its size. Leaves of a full hub, and
isolated nodes, would stall that, so nodes left alone are packed with others that wanted one group.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from netexp_spark.clustering.multilevel.level import Level, Loaded
from netexp_spark.runtime.arrays import Floats, Ints, kernel
from netexp_spark.runtime.hashing import stream_key
from netexp_spark.runtime.prefetch import prefetch

_PASSES, _TURNS = 3, 3  # in blocks, a pass has turns: if all moved at once, pairs would swap


def parents_of(level: Level, cap: float, seed: int) -> Ints:
    loads = level.loads
    groups, sizes = np.arange(len(loads), dtype=np.int32), loads.astype(np.float64)
    wanted, turns = np.full(len(loads), -1, np.int32), 1 if level.is_whole else _TURNS
    for step in range(_PASSES if level.is_whole else (_PASSES - 1) * turns):
        key = stream_key(seed, f"groups {len(loads)} {step // turns}")
        if level.is_whole:
            level.each([groups], partial(_move, sizes, wanted, cap, key))
            continue
        wishes = level.each([groups, sizes[groups]], partial(_wish, cap, key, step % turns))
        nodes, targets, favourites = map(np.concatenate, zip(*wishes, strict=True))
        wanted[nodes] = favourites
        _admit(nodes, targets, groups, loads, sizes, cap)
    alone = np.flatnonzero(np.bincount(groups, minlength=len(groups))[groups] == 1)
    _pack(alone, wanted, groups, loads, sizes, cap)
    is_used = np.zeros(len(groups), np.bool_)
    is_used[groups] = True
    return (np.cumsum(is_used, dtype=np.int32) - 1)[groups]


def _move(
    sizes: Floats, wanted: Ints, cap: float, key: int, block: Loaded, own: Sequence[Any], _: Any
) -> None:
    lists = block.offsets, block.neighbours, block.weights
    _propagate(*lists, own[0], block.loads, sizes, wanted, cap, key)


def _wish(
    cap: float, key: int, turn: int, block: Loaded, own: Sequence[Any], theirs: Sequence[Any]
) -> tuple[Ints, Ints, Ints]:
    lists = block.offsets, block.neighbours, block.weights
    return _wishes(
        block.first, *lists, own[0], block.loads, own[1], theirs[0], theirs[1], cap, key, turn
    )


@kernel
def _propagate(
    offsets: Ints,
    neighbours: Ints,
    weights: Floats,
    groups: Ints,
    loads: Floats,
    sizes: Floats,
    wanted: Ints,
    cap: float,
    key: int,
) -> None:
    table = _table(offsets)
    for node in range(len(groups)):
        if node + 2 < len(groups):
            for at in range(offsets[node + 2], offsets[node + 3]):
                prefetch(groups, neighbours[np.uint64(at)])
            for at in range(offsets[node + 1], offsets[node + 2]):
                prefetch(sizes, groups[np.uint32(neighbours[np.uint64(at)])])
        home, arcs = groups[node], slice(offsets[node], offsets[node + 1])
        target, wanted[node] = _choose(
            neighbours[arcs], weights[arcs], groups, sizes, True,
            home, loads[node], sizes[home], cap, key + node, table,
        )  # fmt: skip
        sizes[home] -= loads[node]
        sizes[target] += loads[node]
        groups[node] = target


@kernel
def _wishes(
    first: int,
    offsets: Ints,
    neighbours: Ints,
    weights: Floats,
    homes: Ints,
    loads: Floats,
    home_sizes: Floats,
    groups: Ints,
    sizes: Floats,
    cap: float,
    key: int,
    turn: int,
) -> tuple[Ints, Ints, Ints]:
    table, found, count = _table(offsets), np.empty((3, len(homes)), np.int32), 0
    for row in range(len(homes)):
        if _hashed(key + first + row) % _TURNS == turn:
            arcs = slice(offsets[row], offsets[row + 1])
            found[0, count] = first + row
            found[1, count], found[2, count] = _choose(
                neighbours[arcs], weights[arcs], groups, sizes, False,
                homes[row], loads[row], home_sizes[row], cap, key + first + row, table,
            )  # fmt: skip
            count += 1
    return found[0, :count], found[1, :count], found[2, :count]


@kernel
def _choose(
    neighbours: Ints,
    weights: Floats,
    groups: Ints,
    sizes: Floats,
    sizes_are_by_group: bool,
    home: int,
    load: float,
    home_size: float,
    cap: float,
    key: int,
    table: tuple[Ints, Ints, Ints, Floats],
) -> tuple[int, int]:
    """The best group with room, and the one that pulls hardest, with or without room."""
    places, seen, members, pulls = table
    mask, count = 7, 0
    while mask < 2 * len(neighbours):
        mask = 2 * mask + 1
    for at in range(len(neighbours)):
        pulls[len(pulls) - 1 - at] = groups[np.uint32(neighbours[at])]  # fetched in parallel
    for at in range(len(neighbours)):
        group = int(pulls[len(pulls) - 1 - at])
        slot = group * 0x9E3779B1 >> 16 & mask
        while places[slot] >= 0 and seen[places[slot]] != group:
            slot = slot + 1 & mask
        if places[slot] < 0:
            places[slot], seen[count] = count, group
            members[count], pulls[count] = neighbours[at], 0
            count += 1
        pulls[places[slot]] += weights[at]
    places[: mask + 1] = -1
    best, best_score, favourite, hardest = home, 0.0, -1, 0.0
    for at in range(count):
        group = seen[at]
        pull = pulls[at] * (1 + 2.0**-45 * _hashed(key * 31 + group))  # ties go by a hash
        if pull > hardest:
            favourite, hardest = group, pull
        size = home_size
        if group != home:
            size = sizes[group if sizes_are_by_group else members[at]] + load
        score = pull / np.sqrt(size + 1e-9)
        if score > best_score and (size <= cap or group == home):
            best, best_score = group, score
    return best, favourite


@kernel
def _table(offsets: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Room to total any node's pulls by group, without an entry for every group."""
    most = 2
    for row in range(len(offsets) - 1):
        most = max(most, offsets[row + 1] - offsets[row])
    seen, members = np.empty(most, np.int32), np.empty(most, np.int32)
    return np.full(4 * most + 8, -1, np.int32), seen, members, np.empty(2 * most)


@kernel
def _admit(
    nodes: Ints, targets: Ints, groups: Ints, loads: Floats, sizes: Floats, cap: float
) -> None:
    for at in range(len(nodes)):
        node, target = nodes[at], targets[at]
        # A group that all have left would only trade places with this node's.
        if sizes[target] > 0 and sizes[target] + loads[node] <= cap:
            sizes[groups[node]] -= loads[node]
            sizes[target] += loads[node]
            groups[node] = target


@kernel
def _pack(
    alone: Ints, wanted: Ints, groups: Ints, loads: Floats, sizes: Floats, cap: float
) -> None:
    open_groups = np.full(len(groups) + 1, -1, np.int32)  # the last is for isolated nodes
    for node in alone:
        group = open_groups[wanted[node]]
        if group >= 0 and sizes[group] + loads[node] <= cap:
            sizes[group] += loads[node]
            groups[node] = group
        else:
            open_groups[wanted[node]] = groups[node]


@kernel
def _hashed(value: int) -> int:
    bits = np.uint64(value) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits >> np.uint64(33)))
