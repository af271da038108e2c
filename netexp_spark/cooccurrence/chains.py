"""Running one Markov chain over the bipartite graphs with given degrees, by either method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.curveball import run_curveball
from netexp_spark.cooccurrence.edge_swap import run_swaps, set_bits
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.hashing import generator

_MOST_BITS = 2**28  # up to this many, a bit matrix tells whether an edge exists
_FEWEST_ROUNDS, _MOST_ROUNDS = 40, 2560


class Chain:
    """A graph that is being randomised. `items` and `users` are its edges' ends, and change."""

    def __init__(self, graph: Bipartite, method: str, random: np.random.Generator) -> None:
        # Curveball is quickest with the smaller side as rows. A swap searches a row, so it is
        # quickest with the larger side as rows, which are then short.
        by_item = (len(graph.items) <= len(graph.users)) == (method == "curveball")
        rows, columns = (graph.items, graph.users) if by_item else (graph.users, graph.items)
        self._offsets, self._owners, self._ends = rows.offsets, rows.owners, rows.ends.copy()
        self._method, self._width = method, len(columns)
        self._state = random.integers(2**63, size=1)
        self._bits = np.zeros(0, np.uint8)
        if method == "swap" and len(rows) * len(columns) <= _MOST_BITS:
            self._bits = np.zeros(len(rows) * len(columns) // 8 + 1, np.uint8)
            set_bits(self._bits, self._owners, self._ends, self._width)
        self.items, self.users = (self._owners, self._ends)[:: 1 if by_item else -1]

    def advance(self, steps: int) -> None:
        """By rounds of curveball, or by swaps."""
        if self._method == "curveball":
            run_curveball(self._offsets, self._ends, self._width, steps, self._state)
        else:
            lists = self._offsets, self._owners, self._ends
            run_swaps(lists, self._bits, self._width, steps, self._state)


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
    """The burn-in for Curveball.

    The rounds are doubled until the number of the observed graph's edges that remain stops falling.
    """
    chain = Chain(graph, "curveball", generator(seed, "burn-in"))

    def pack_edges() -> Ints:
        return chain.items.astype(np.int64) << 32 | chain.users

    observed, done, remaining = np.sort(pack_edges()), 0, math.inf
    while done < _MOST_ROUNDS:
        more = done or _FEWEST_ROUNDS // 2
        chain.advance(more)
        done, earlier = done + more, remaining
        remaining = len(np.intersect1d(observed, pack_edges(), assume_unique=True))
        if earlier - remaining <= 3 * math.sqrt(remaining):
            break
    return done
