"""Scoring the friends of a node's friends, and keeping the best.

For non-adjacent v and w, each score sums a term over their common neighbours u:

    common         1
    adamic-adar    1 / ln deg(u)
    resource       1 / deg(u)
    circles        1 if v and w share a circle C of u
    circle-degree  if they do, the smaller of their degrees inside C, over the size of C
    blend          (1 + [they share a circle]) / deg(u)

Ties go to the candidate with more mutual friends, and then to the lower node number.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netexp_spark.egonet.friend_lists import (
    CIRCLE,
    CIRCLE_SIZE,
    FRIEND,
    INNER,
    MUTUAL,
    NODE,
    FriendLists,
)
from netexp_spark.runtime.arrays import Floats, Ints, kernel, offsets_of, starts_of_runs

# The columns of a candidate's sums. After the six scores come four that only the fitted score uses
# (`ranker.py`). Three weigh each mutual friend by how many friends it shares with the node, with
# the candidate, or with both. The last is a rough blend, which picks the candidates to be scored.
COMMON, ADAMIC_ADAR, RESOURCE, CIRCLES, CIRCLE_DEGREE, BLEND = range(6)
CLOSE_TO_NODE, CLOSE_TO_CANDIDATE, CLOSE_TO_BOTH, SHORTLIST = range(6, 10)
_SUMS = 10
_CANDIDATES_PER_BATCH = 2**19


@dataclass(frozen=True)
class Ranked:
    """Some nodes' best candidates, best first, as positions in `FriendLists.nodes`."""

    nodes: Ints
    candidates: Ints  # [node, rank], and −1 where a node has no more
    sums: Floats  # [node, rank, column]


class _Lists(NamedTuple):
    """What the kernels need of `FriendLists`."""

    friends: Ints
    offsets: Ints  # where each friend's `entries` start
    entries: Ints
    degrees: Ints
    excluded: Ints  # the second nodes of those pairs
    excluded_offsets: Ints  # where each node's start


class _Workspace(NamedTuple):
    """Reused from one node to the next."""

    slots: Ints  # of each node: its row in `sums`, or −1 for none yet, or −2 if it is no candidate
    sums: Floats


def best_candidates(
    received: FriendLists, columns: Sequence[int], count: int
) -> Iterator[list[Ranked]]:
    """For one batch of nodes after another, the top `count` by each of the columns."""
    count = min(count, len(received.nodes))
    starts = np.append(starts_of_runs(received.friendships[:, NODE]), len(received.friendships))
    known, (firsts, seconds) = len(received.nodes), received.excluded.T
    excluded = seconds.copy(), offsets_of(np.bincount(firsts, minlength=known))
    lists = _Lists(
        received.friends,
        offsets_of(received.lengths),
        received.entries,
        received.degrees,
        *excluded,
    )
    workspace = _Workspace(np.full(known, -1, np.int32), np.empty((known, _SUMS)))
    step = max(1, _CANDIDATES_PER_BATCH // (count * len(columns)))
    for first in range(0, len(starts) - 1, step):
        batch_starts = starts[first : first + step + 1]
        candidates, sums = _rank(
            batch_starts, received.friendships, lists, np.array(columns), count, workspace
        )
        nodes = received.friendships[batch_starts[:-1], NODE]
        yield [Ranked(nodes, *pair) for pair in zip(candidates, sums, strict=True)]


@kernel
def _rank(
    starts: Ints, friendships: Ints, lists: _Lists, columns: Ints, count: int, workspace: _Workspace
) -> tuple[Ints, Floats]:
    friends, (slots, sums) = lists.friends, workspace
    best = np.full((len(columns), len(starts) - 1, count), -1, np.int32)
    best_sums = np.zeros((len(columns), len(starts) - 1, count, _SUMS))
    met, heap = np.empty(len(slots), np.int32), np.empty(count, np.int64)
    for row in range(len(starts) - 1):
        own_friendships = friendships[starts[row] : starts[row + 1]]
        node = own_friendships[0, NODE]
        excluded = lists.excluded[lists.excluded_offsets[node] : lists.excluded_offsets[node + 1]]
        _mark(own_friendships, friends, slots, -2)
        slots[excluded] = -2
        found = _add_up(own_friendships, lists, workspace, met)
        for which, column in enumerate(columns):
            for rank in range(_select(sums, met, found, column, heap)):
                best[which, row, rank] = met[heap[rank]]
                for term in range(_SUMS):
                    best_sums[which, row, rank, term] = sums[heap[rank], term]
        _mark(own_friendships, friends, slots, -1)
        slots[excluded] = -1
        for slot in range(found):
            slots[met[slot]] = -1
    return best, best_sums


@kernel
def _add_up(friendships: Ints, lists: _Lists, workspace: _Workspace, met: Ints) -> int:
    """Give each candidate of one node a slot in `met` and `sums`. Returns their number."""
    (friends, offsets, entries, degrees, _, _), (slots, sums) = lists, workspace
    found = 0
    for friendship in range(len(friendships)):
        friend, circle, inner = (
            friendships[friendship, FRIEND],
            friendships[friendship, CIRCLE],
            friendships[friendship, INNER],
        )
        degree = degrees[friends[friend]]
        share, rarity = 1 / degree, 1 / np.log(max(degree, 2))
        closeness = (friendships[friendship, MUTUAL] + 1) * share
        for at in range(offsets[friend], offsets[friend + 1]):
            candidate = entries[at, NODE]
            slot = slots[candidate]
            if slot == -2:
                continue
            if slot == -1:
                slot, slots[candidate], met[found] = found, found, candidate
                found += 1
                for term in range(_SUMS):
                    sums[slot, term] = 0
            sums[slot, COMMON] += 1
            sums[slot, ADAMIC_ADAR] += rarity
            sums[slot, RESOURCE] += share
            sums[slot, BLEND] += share
            sums[slot, CLOSE_TO_NODE] += closeness
            sums[slot, CLOSE_TO_CANDIDATE] += (entries[at, MUTUAL] + 1) * share
            sums[slot, CLOSE_TO_BOTH] += (entries[at, MUTUAL] + 1) * share * closeness
            sums[slot, SHORTLIST] += rarity + 2 * share
            if entries[at, CIRCLE] == circle:
                density = min(inner, entries[at, INNER]) / friendships[friendship, CIRCLE_SIZE]
                sums[slot, CIRCLES] += 1
                sums[slot, CIRCLE_DEGREE] += density
                sums[slot, BLEND] += share
                sums[slot, SHORTLIST] += density
    return found


@kernel
def _mark(friendships: Ints, friends: Ints, slots: Ints, mark: int) -> None:
    """Neither the node nor its friends are candidates."""
    slots[friendships[0, NODE]] = mark
    for friendship in range(len(friendships)):
        slots[friends[friendships[friendship, FRIEND]]] = mark


@kernel
def _select(sums: Floats, met: Ints, found: int, column: int, heap: Ints) -> int:
    """Put the best slots into `heap`, best first. While it fills, its root is the worst kept."""

    def is_worse(one: int, other: int) -> bool:
        if sums[one, column] != sums[other, column]:
            return sums[one, column] < sums[other, column]
        if sums[one, COMMON] != sums[other, COMMON]:
            return sums[one, COMMON] < sums[other, COMMON]
        return met[one] > met[other]

    def sink(slot: int, at: int, size: int) -> None:
        while 2 * at + 1 < size:
            child = 2 * at + 1
            if child + 1 < size and is_worse(heap[child + 1], heap[child]):
                child += 1
            if is_worse(slot, heap[child]):
                break
            heap[at], at = heap[child], child
        heap[at] = slot

    kept = min(found, len(heap))
    for slot in range(kept - 1, -1, -1):
        sink(slot, slot, kept)
    for slot in range(kept, found):
        if is_worse(heap[0], slot):
            sink(slot, 0, kept)
    for size in range(kept - 1, 0, -1):
        slot, heap[size] = heap[size], heap[0]
        sink(slot, 0, size)
    return kept
