"""Edge swaps: a Markov chain that is uniform over the bipartite graphs with given degrees.

In each step two random edges exchange their ends, unless that would repeat an edge. A refused swap
still counts as a step. Otherwise, graphs that allow more swaps would come up more often.
"""

import numpy as np
from numpy.typing import NDArray

from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.splitmix import random_below


@kernel
def run_swaps(
    lists: tuple[Ints, Ints, Ints], bits: NDArray[np.uint8], width: int, steps: int, state: Ints
) -> None:
    """`bits` is the graph as a bit matrix. If it is empty, an edge is looked for in its row."""
    offsets, owners, ends = lists
    for _ in range(steps):
        one, other = random_below(len(ends), state), random_below(len(ends), state)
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
def set_bits(bits: NDArray[np.uint8], owners: Ints, ends: Ints, width: int) -> None:
    for edge in range(len(ends)):
        at = owners[edge] * width + ends[edge]
        bits[at >> 3] ^= 1 << (at & 7)
