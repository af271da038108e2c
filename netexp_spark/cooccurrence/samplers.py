"""Two Markov chains that are uniform over the simple bipartite graphs with given degrees.

Curveball: pair up the rows. Each pair keeps its common columns and deals out the rest at random.
Swap: two edges exchange their ends. A swap that would repeat an edge still counts as a step, or
graphs that allow more swaps would come up more often.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.hashing import generator

_MOST_BITS = 2**28  # up to this many, a bit matrix tells whether an edge exists
_FEWEST_ROUNDS, _MOST_ROUNDS = 40, 2560


class Chain:
    """`items` and `users` are the two ends of each edge, and change in place."""

    def __init__(self, graph: Bipartite, method: str, random: np.random.Generator) -> None:
        # Curveball is quickest on few long rows, and a swap searches its rows, so wants them short.
        by_item = (len(graph.items) <= len(graph.users)) == (method == "curveball")
        rows, columns = (graph.items, graph.users) if by_item else (graph.users, graph.items)
        self._offsets, self._owners, self._ends = rows.offsets, rows.owners, rows.ends.copy()
        self._method, self._width = method, len(columns)
        self._state = random.integers(2**63, size=1)
        self._bits = np.zeros(0, np.uint8)
        if method == "swap" and len(rows) * len(columns) <= _MOST_BITS:
            self._bits = np.zeros(len(rows) * len(columns) // 8 + 1, np.uint8)
            _flip_all(self._bits, self._owners, self._ends, self._width)
        self.items, self.users = (self._owners, self._ends)[:: 1 if by_item else -1]

    def advance(self, steps: int) -> None:
        """By rounds of curveball, or by swaps."""
        if self._method == "curveball":
            curveball(self._offsets, self._ends, self._width, steps, self._state)
        else:
            lists = self._offsets, self._owners, self._ends
            swap(*lists, self._bits, self._width, steps, self._state)


@dataclass(frozen=True)
class Walk:
    """How samples are drawn. A chain's number alone decides its samples."""

    method: str
    steps: int  # between samples
    burn_in: int
    seed: int

    def samples(self, graph: Bipartite, number: int, count: int) -> Iterator[Chain]:
        chain = Chain(graph, self.method, generator(self.seed, "chain", number))
        chain.advance(self.burn_in)
        for _ in range(count):
            chain.advance(self.steps)
            yield chain


def safe_swaps(edges: int) -> int:
    return max(1, round(edges * math.log(edges)))


def rounds_to_forget(graph: Bipartite, seed: int) -> int:
    """Double the rounds until the number of observed edges that remain stops falling."""
    chain = Chain(graph, "curveball", generator(seed, "burn-in"))

    def packed() -> Ints:
        return chain.items.astype(np.int64) << 32 | chain.users

    observed, done, remaining = np.sort(packed()), 0, math.inf
    while done < _MOST_ROUNDS:
        more = done or _FEWEST_ROUNDS // 2
        chain.advance(more)
        done, earlier = done + more, remaining
        remaining = len(np.intersect1d(observed, packed(), assume_unique=True))
        if earlier - remaining <= 3 * math.sqrt(remaining):
            break
    return done


@kernel
def curveball(offsets: Ints, ends: Ints, width: int, rounds: int, state: Ints) -> None:
    rows, marks, mark = np.arange(len(offsets) - 1), np.zeros(width, np.int64), 0
    for _ in range(rounds):
        for at in range(1, len(rows)):
            other = _below(at + 1, state)
            rows[at], rows[other] = rows[other], rows[at]
        for at in range(1, len(rows), 2):
            short = ends[offsets[rows[at]] : offsets[rows[at] + 1]]
            long = ends[offsets[rows[at - 1]] : offsets[rows[at - 1] + 1]]
            if len(short) > len(long):
                short, long = long, short
            mark += 2
            _trade(short, long, marks, mark, state)


@kernel
def _trade(short: Ints, long: Ints, marks: Ints, mark: int, state: Ints) -> None:
    for column in short:
        marks[np.uint32(column)] = mark
    common = 0
    for at in range(len(long)):
        column = long[at]
        if marks[np.uint32(column)] == mark:
            marks[column] = mark + 1
            long[at], long[common] = long[common], column
            common += 1
    own = 0
    for column in short:
        short[own] = column
        own += marks[np.uint32(column)] == mark
    for at in range(common):
        short[own + at] = long[at]
    # The first steps of a shuffle of both rows' own columns choose those of the short row.
    pooled = own + len(long) - common
    for at in range(own):
        other = at + _below(pooled - at, state)
        if other < own:
            short[at], short[other] = short[other], short[at]
        else:
            short[at], long[other - own + common] = long[other - own + common], short[at]


@kernel
def swap(
    offsets: Ints,
    owners: Ints,
    ends: Ints,
    bits: NDArray[np.uint8],
    width: int,
    steps: int,
    state: Ints,
) -> None:
    for _ in range(steps):
        one, other = _below(len(ends), state), _below(len(ends), state)
        row, column, other_row, other_column = owners[one], ends[one], owners[other], ends[other]
        if len(bits):
            gained, other_gained = row * width + other_column, other_row * width + column
            if (
                bits[gained >> 3] >> (gained & 7) | bits[other_gained >> 3] >> (other_gained & 7)
            ) & 1:
                continue
            for at in (
                gained,
                other_gained,
                row * width + column,
                other_row * width + other_column,
            ):
                bits[at >> 3] ^= 1 << (at & 7)
        elif _holds(ends, offsets, row, other_column) or _holds(ends, offsets, other_row, column):
            continue
        ends[one], ends[other] = other_column, column


@kernel
def _holds(ends: Ints, offsets: Ints, row: int, column: int) -> bool:
    return column in ends[offsets[row] : offsets[row + 1]]


@kernel
def _flip_all(bits: NDArray[np.uint8], owners: Ints, ends: Ints, width: int) -> None:
    for edge in range(len(ends)):
        at = owners[edge] * width + ends[edge]
        bits[at >> 3] ^= 1 << (at & 7)


@kernel
def _below(bound: int, state: Ints) -> int:
    """SplitMix64, which unlike NumPy's generators is compiled into the loop."""
    state[0] += -0x61C8864680B583EB
    bits = np.uint64(state[0])
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53 * bound)
