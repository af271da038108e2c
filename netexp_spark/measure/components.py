"""The sizes of the connected components: by the engine, or in one task for a small graph."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from netexp_spark.engine.base import Arrays
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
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
    links = np.ones(len(whole.neighbours), np.int8), whole.neighbours, whole.offsets
    _, labels = connected_components(csr_array(links, (len(whole.keys),) * 2), connection="strong")
    return Tally.of(np.bincount(labels))
