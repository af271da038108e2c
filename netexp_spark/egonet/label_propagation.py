"""Label propagation in rounds, which gives the same labels on one block as on many.

If all nodes moved at once, neighbours would swap labels for ever. So in each round a hashed half of
them take their neighbours' commonest label, keeping their own in a tie, or else the lowest.
"""

import numpy as np

from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.hashing import random_ranks

ROUNDS = 20


def propagate_labels(whole: Block, seed: int) -> Ints:
    labels = whole.nodes
    for number in range(ROUNDS):
        labels = relabel(whole, labels, labels[whole.neighbours], number, seed)
    return labels


def relabel(block: Block, labels: Ints, neighbour_labels: Ints, number: int, seed: int) -> Ints:
    """One round. `neighbour_labels` has the label of each entry of the block's `neighbours`."""
    # The half that sat out an even round moves in the next, so that no node waits for long.
    moves = (random_ranks(block.keys, seed, f"propagation {number // 2}") & 1) == number % 2
    votes = np.repeat(np.arange(len(labels)), block.degrees) << 32 | neighbour_labels
    return _commonest(np.sort(votes[np.repeat(moves, block.degrees)]), labels)


@kernel
def _commonest(votes: Ints, labels: Ints) -> Ints:
    """`votes` is sorted, with a row in the upper 32 bits and a neighbour's label in the lower."""
    chosen, most = labels.copy(), np.zeros(len(labels), np.int64)
    start = 0
    for end in range(1, len(votes) + 1):
        if end == len(votes) or votes[end] != votes[start]:
            row, label = votes[start] >> 32, votes[start] & 0xFFFFFFFF
            score = 2 * (end - start) + (label == labels[row])
            if score > most[row]:
                chosen[row], most[row] = label, score
            start = end
    return chosen
