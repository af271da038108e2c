"""Curveball: a Markov chain that is uniform over the bipartite graphs with given degrees.

Source: Strona, Nappo, Boccacci, Fattorini and San-Miguel-Ayanz (2014), "A fast and unbiased
procedure to randomize ecological binary matrices with fixed row and column totals".

Think of the graph as a binary matrix. In a trade, two rows

1. keep the columns that they have in common,
2. pool the rest of their columns,
3. and each take back as many as they put in, at random.

Where we depart from the paper: it picks two rows at random for each trade. We pair up all the rows
for each round, which is known as global Curveball, so that none is left unchanged by chance.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.splitmix import random_below

Span = tuple[Any, Any]  # where a row starts and ends
Bytes = NDArray[np.uint8]


@kernel
def run_curveball(offsets: Ints, ends: Ints, width: int, rounds: int, state: Ints) -> None:
    """Change the rows' lists of columns, `ends`, in place. `state` is that of `random_below`."""
    rows, marks = np.arange(len(offsets) - 1), np.zeros(width, np.uint8)
    found = np.empty(width + 1, np.uint32)
    for _ in range(rounds):
        for at in range(1, len(rows)):
            other = random_below(at + 1, state)
            rows[at], rows[other] = rows[other], rows[at]
        for at in range(1, len(rows), 2):
            short = np.uint64(offsets[rows[at]]), np.uint64(offsets[rows[at] + 1])
            long = np.uint64(offsets[rows[at - 1]]), np.uint64(offsets[rows[at - 1] + 1])
            if short[1] - short[0] > long[1] - long[0]:
                short, long = long, short
            _trade(ends, short, long, marks, found, state)


# A trade takes tens of nanoseconds, so a call, a slice or a mispredicted branch would double it.
# Indices are unsigned, which spares numba's test for negative ones.
@register_jitable(inline="always")
def _trade(ends: Ints, short: Span, long: Span, marks: Bytes, found: Any, state: Ints) -> None:
    """`marks` is 1 for the short row's columns and 2 for the common ones, and is left all 0."""
    for at in range(short[0], short[1]):
        marks[np.uint32(ends[at])] = 1
    common = np.uint64(0)
    for at in range(long[0], long[1]):
        found[common] = at - long[0]
        common += np.uint64(marks[np.uint32(ends[at])])
    # The common columns go to the front of the long row, and to the back of the short one.
    for at in range(common):
        place, front = long[0] + np.uint64(found[at]), long[0] + np.uint64(at)
        ends[place], ends[front] = ends[front], ends[place]
        marks[np.uint32(ends[front])] = 2
    kept = short[0]
    for at in range(short[0], short[1]):
        ends[kept] = column = ends[at]
        kept += np.uint64(marks[np.uint32(column)] == 1)
        marks[np.uint32(column)] = 0
    for at in range(common):
        ends[kept + np.uint64(at)] = ends[long[0] + np.uint64(at)]
    # Shuffle the pooled columns, but only as far as it takes to fill the short row.
    rest = long[0] + common
    pooled = np.int64(kept + long[1] - rest)
    for at in range(short[0], kept):
        other = np.uint64(at) + np.uint64(random_below(pooled - np.int64(at), state))
        other += np.uint64(other >= kept) * (rest - kept)
        ends[at], ends[other] = ends[other], ends[at]
