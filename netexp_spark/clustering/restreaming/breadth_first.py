"""The breadth-first order in which a NoMAS worker visits its nodes."""

import numpy as np
from scipy.sparse import csr_array

from netexp_spark.graph.block import Adjacency, Block
from netexp_spark.runtime.arrays import Ints, kernel


def order_breadth_first(block: Block, roots: Ints, nodes: int) -> Ints:
    """The block's node numbers, one component after another, each from its first row in `roots`.

    The search follows every edge that the block holds, so it passes through other workers' nodes.
    For those, the transpose of the block's lists says which of its rows each one touches.
    """
    back_offsets, back_rows = block.offsets, block.neighbours
    if len(block.keys) < nodes:
        entries = np.ones(len(block.neighbours), np.bool_), block.neighbours, block.offsets
        back = csr_array(entries, shape=(len(block.keys), nodes)).tocsc()
        back_offsets, back_rows = back.indptr.astype(np.int64), back.indices.astype(np.int32)
    return _search(block.adjacency, back_offsets, back_rows, roots)


@kernel
def _search(adjacency: Adjacency, back_offsets: Ints, back_rows: Ints, roots: Ints) -> Ints:
    first, offsets, neighbours, _ = adjacency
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
