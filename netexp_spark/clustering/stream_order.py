"""The order in which a worker streams its nodes, for each restreaming method."""

import numpy as np
from scipy.sparse import csr_array

from netexp_spark.clustering.restream import FENNEL, LDG
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.hashing import seeded


def stream_order(block: Block, method: int, nodes: int, seed: int, shift: int = 0) -> Ints:
    """Random for FENNEL, by falling degree for LDG, and breadth-first for NoMAS."""
    shuffled = np.argsort(seeded(block.nodes + shift, seed, "stream order")).astype(np.int32)
    if method == FENNEL:
        return shuffled + block.first
    if method == LDG:
        return shuffled[np.argsort(-block.degrees[shuffled], kind="stable")] + block.first
    back_offsets, back_rows = block.offsets, block.neighbours
    if len(block.keys) < nodes:
        entries = np.ones(len(block.neighbours), np.bool_), block.neighbours, block.offsets
        back = csr_array(entries, shape=(len(block.keys), nodes)).tocsc()
        back_offsets, back_rows = back.indptr.astype(np.int64), back.indices.astype(np.int32)
    return breadth_first(
        block.first, block.offsets, block.neighbours, back_offsets, back_rows, shuffled
    )


@kernel
def breadth_first(
    first: int, offsets: Ints, neighbours: Ints, back_offsets: Ints, back_rows: Ints, roots: Ints
) -> Ints:
    """A block's nodes, component after component, searching over every edge that the block holds.

    The search passes through other workers' nodes; `back_rows` lists the rows that each touches.
    """
    end = first + len(roots)
    seen = np.zeros(len(back_offsets) - 1, np.bool_)
    queue = np.empty(len(seen), np.int32)
    order = np.empty(len(roots), np.int32)
    head = tail = done = 0
    for root in roots:
        if not seen[first + root]:
            seen[first + root] = True
            queue[tail] = first + root
            tail += 1
        while head < tail:
            node = queue[head]
            head += 1
            if first <= node < end:
                order[done] = node
                done += 1
                shift, reached = 0, neighbours[offsets[node - first] : offsets[node - first + 1]]
            else:
                shift, reached = first, back_rows[back_offsets[node] : back_offsets[node + 1]]
            for other in reached:
                if not seen[other + shift]:
                    seen[other + shift] = True
                    queue[tail] = other + shift
                    tail += 1
    return order
