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

import numpy as np

from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.splitmix import random_below


@kernel
def run_curveball(offsets: Ints, ends: Ints, width: int, rounds: int, state: Ints) -> None:
    """Change the rows' lists of columns, `ends`, in place. `state` is that of `random_below`."""
    rows, marks, mark = np.arange(len(offsets) - 1), np.zeros(width, np.int64), 0
    for _ in range(rounds):
        for at in range(1, len(rows)):
            other = random_below(at + 1, state)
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
    """`marks` is set to `mark` for the short row's columns, and to one more for the common ones."""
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
    # Shuffle the pooled columns, but only as far as it takes to fill the short row.
    pooled = own + len(long) - common
    for at in range(own):
        other = at + random_below(pooled - at, state)
        if other < own:
            short[at], short[other] = short[other], short[at]
        else:
            short[at], long[other - own + common] = long[other - own + common], short[at]
