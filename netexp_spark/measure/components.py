"""The sizes of the connected components: by the engine, or in one task for a small graph."""

import numpy as np

from netexp_spark.engine.shards import Arrays
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.tally import Tally


def component_sizes(graph: Graph, *, local_limit: int) -> Tally:
    if graph.fits(local_limit):
        return graph.whole().map(_sizes_in).collect()[0]

    def each_once(block: Block) -> Arrays:
        once = block.sources < block.neighbours
        return {"src": block.sources[once], "dst": block.neighbours[once]}

    edges = graph.frame(each_once, "src long, dst long")
    return graph.engine.component_sizes(graph.counts.nodes, edges)


def _sizes_in(whole: Block) -> Tally:
    return Tally.of(_search(whole.offsets, whole.neighbours))


@kernel
def _search(offsets: Ints, neighbours: Ints) -> Ints:
    """The size of each component, by breadth-first search."""
    nodes = len(offsets) - 1
    is_seen, queue = np.zeros(nodes, np.bool_), np.empty(nodes + 1, np.int32)
    sizes, count, head = np.empty(nodes, np.int64), 0, 0
    for root in range(nodes):
        if is_seen[root]:
            continue
        start, tail, queue[head], is_seen[root] = head, head + 1, root, True
        while head < tail < nodes:
            for at in range(offsets[queue[head]], offsets[queue[head] + 1]):
                queue[tail] = other = neighbours[at]
                tail += not is_seen[other]
                is_seen[other] = True
            head += 1
        sizes[count], count, head = tail - start, count + 1, tail
    return sizes[:count]
