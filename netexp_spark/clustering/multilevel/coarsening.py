"""Coarsening: grouping nodes by label propagation, with a cap on each group's load.

A node joins the group with the highest affinity for the square root of its size, where affinity is
the weight of its edges into the group. Isolated nodes, and the leaves of a hub whose group is full,
would be left alone, and the graph would stop shrinking. So at the end, lone nodes that wanted the
same group are put together.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from netexp_spark.clustering.multilevel.level import Level, LevelBlock
from netexp_spark.graph.block import Adjacency
from netexp_spark.runtime.arrays import Floats, Ints, kernel
from netexp_spark.runtime.hashing import stream_key
from netexp_spark.runtime.prefetch import prefetch
from netexp_spark.runtime.splitmix import hash31

# In several blocks, nodes move in turns. If all moved at once, pairs would only swap groups.
_PASSES, _TURNS = 3, 3


class Groups(NamedTuple):
    """The groups of a block's neighbours."""

    of: Ints  # indexed by the entries of `neighbours`
    sizes: Floats
    sizes_are_by_group: bool  # or else they are indexed as `of` is


class Mover(NamedTuple):
    """The node that is choosing a group."""

    home: int
    load: float
    home_size: float
    stream: int  # for breaking ties at random


class HashTable(NamedTuple):
    """For adding up one node's edge weights by group, without an entry for every group."""

    slots: Ints  # each is a position in the arrays below, or −1
    groups: Ints
    members: Ints  # one neighbour in each group
    affinities: Floats


def find_parents(level: Level, cap: float, seed: int) -> Ints:
    """Each node's group, numbered from 0. The groups are the nodes of the next coarser level."""
    loads = level.loads
    groups, sizes = np.arange(len(loads), dtype=np.int32), loads.astype(np.float64)
    wanted, turns = np.full(len(loads), -1, np.int32), 1 if level.is_whole else _TURNS
    for step in range(_PASSES if level.is_whole else (_PASSES - 1) * turns):
        stream = stream_key(seed, f"groups {len(loads)} {step // turns}")
        if level.is_whole:
            level.each([groups], partial(_move_in, sizes, wanted, cap, stream))
            continue
        proposals = level.each(
            [groups, sizes[groups]], partial(_propose_in, cap, stream, step % turns)
        )
        nodes, targets, favourites = map(np.concatenate, zip(*proposals, strict=True))
        wanted[nodes] = favourites
        _admit(nodes, targets, groups, loads, sizes, cap)
    alone = np.flatnonzero(np.bincount(groups, minlength=len(groups))[groups] == 1)
    _pack(alone, wanted, groups, loads, sizes, cap)
    is_used = np.zeros(len(groups), np.bool_)
    is_used[groups] = True
    return (np.cumsum(is_used, dtype=np.int32) - 1)[groups]


def _move_in(
    sizes: Floats,
    wanted: Ints,
    cap: float,
    stream: int,
    block: LevelBlock,
    own: Sequence[Any],
    _: Any,
) -> None:
    _propagate(block.adjacency, Groups(own[0], sizes, True), block.loads, wanted, cap, stream)


def _propose_in(
    cap: float, stream: int, turn: int, block: LevelBlock, own: Sequence[Any], theirs: Sequence[Any]
) -> tuple[Ints, Ints, Ints]:
    nodes, groups = (own[0], block.loads, own[1]), Groups(theirs[0], theirs[1], False)
    return _propose(block.adjacency, nodes, groups, cap, stream, turn)


@kernel
def _propagate(
    adjacency: Adjacency, state: Groups, loads: Floats, wanted: Ints, cap: float, stream: int
) -> None:
    """One pass over a whole level, in which each node moves at once."""
    (_, offsets, neighbours, weights), (groups, sizes, _) = adjacency, state
    table = _table(offsets)
    for node in range(len(groups)):
        if node + 2 < len(groups):
            for at in range(offsets[node + 2], offsets[node + 3]):
                prefetch(groups, neighbours[np.uint64(at)])
            for at in range(offsets[node + 1], offsets[node + 2]):
                prefetch(sizes, groups[np.uint32(neighbours[np.uint64(at)])])
        home, arcs = groups[node], slice(offsets[node], offsets[node + 1])
        mover = Mover(home, loads[node], sizes[home], stream + node)
        target, wanted[node] = _choose(neighbours[arcs], weights[arcs], state, mover, cap, table)
        sizes[home] -= loads[node]
        sizes[target] += loads[node]
        groups[node] = target


@kernel
def _propose(
    adjacency: Adjacency,
    own: tuple[Ints, Floats, Floats],
    groups: Groups,
    cap: float,
    stream: int,
    turn: int,
) -> tuple[Ints, Ints, Ints]:
    """The nodes whose turn it is, with the two groups that `_choose` finds for each."""
    (first, offsets, neighbours, weights), (homes, loads, home_sizes) = adjacency, own
    table, found, count = _table(offsets), np.empty((3, len(homes)), np.int32), 0
    for row in range(len(homes)):
        if hash31(stream + first + row) % _TURNS == turn:
            arcs = slice(offsets[row], offsets[row + 1])
            found[0, count] = first + row
            mover = Mover(homes[row], loads[row], home_sizes[row], stream + first + row)
            found[1, count], found[2, count] = _choose(
                neighbours[arcs], weights[arcs], groups, mover, cap, table
            )
            count += 1
    return found[0, :count], found[1, :count], found[2, :count]


@kernel
def _choose(
    neighbours: Ints, weights: Floats, state: Groups, mover: Mover, cap: float, table: HashTable
) -> tuple[int, int]:
    """The best group that has room, and the one with the highest affinity, full or not."""
    (groups, sizes, sizes_are_by_group), (home, load, home_size, stream) = state, mover
    places, seen, members, affinities = table
    mask, count = 7, 0
    while mask < 2 * len(neighbours):
        mask = 2 * mask + 1
    for at in range(len(neighbours)):
        # Copy the neighbours' groups first, into spare room. In a loop that does nothing else, the
        # processor loads many of them at once.
        affinities[len(affinities) - 1 - at] = groups[np.uint32(neighbours[at])]
    for at in range(len(neighbours)):
        group = int(affinities[len(affinities) - 1 - at])
        slot = group * 0x9E3779B1 >> 16 & mask
        while places[slot] >= 0 and seen[places[slot]] != group:
            slot = slot + 1 & mask
        if places[slot] < 0:
            places[slot], seen[count] = count, group
            members[count], affinities[count] = neighbours[at], 0
            count += 1
        affinities[places[slot]] += weights[at]
    places[: mask + 1] = -1
    best, best_score, favourite, highest = home, 0.0, -1, 0.0
    for at in range(count):
        group = seen[at]
        affinity = affinities[at] * (
            1 + 2.0**-45 * hash31(stream * 31 + group)
        )  # ties go by a hash
        if affinity > highest:
            favourite, highest = group, affinity
        size = home_size
        if group != home:
            size = sizes[group if sizes_are_by_group else members[at]] + load
        score = affinity / np.sqrt(size + 1e-9)
        if score > best_score and (size <= cap or group == home):
            best, best_score = group, score
    return best, favourite


@kernel
def _table(offsets: Ints) -> HashTable:
    """Large enough for the node of highest degree."""
    most = 2
    for row in range(len(offsets) - 1):
        most = max(most, offsets[row + 1] - offsets[row])
    seen, members = np.empty(most, np.int32), np.empty(most, np.int32)
    return HashTable(np.full(4 * most + 8, -1, np.int32), seen, members, np.empty(2 * most))


@kernel
def _admit(
    nodes: Ints, targets: Ints, groups: Ints, loads: Floats, sizes: Floats, cap: float
) -> None:
    """Make the proposed moves in order, as far as their targets still have room."""
    for at in range(len(nodes)):
        node, target = nodes[at], targets[at]
        # If all of a group's nodes have left, moving there would merge nothing.
        if sizes[target] > 0 and sizes[target] + loads[node] <= cap:
            sizes[groups[node]] -= loads[node]
            sizes[target] += loads[node]
            groups[node] = target


@kernel
def _pack(
    alone: Ints, wanted: Ints, groups: Ints, loads: Floats, sizes: Floats, cap: float
) -> None:
    """Group the lone nodes that wanted the same group, up to the cap."""
    open_groups = np.full(len(groups) + 1, -1, np.int32)  # the last is for isolated nodes
    for node in alone:
        group = open_groups[wanted[node]]
        if group >= 0 and sizes[group] + loads[node] <= cap:
            sizes[group] += loads[node]
            groups[node] = group
        else:
            open_groups[wanted[node]] = groups[node]
