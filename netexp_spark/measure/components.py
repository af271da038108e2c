"""The sizes of the connected components: by GraphFrames, or in one task for a small graph."""

import numpy as np
from pyspark.sql import functions as F
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.pregel import graphframes_loaded
from netexp_spark.runtime.frames import Arrays
from netexp_spark.runtime.tally import Tally


def component_sizes(graph: Graph, *, local_limit: int) -> Tally:
    if graph.fits(local_limit):
        return graph.whole().map(_sizes_in).collect()[0]
    from graphframes import GraphFrame

    def each_once(block: Block) -> Arrays:
        once = block.sources < block.neighbours
        return {"src": block.sources[once], "dst": block.neighbours[once]}

    nodes, edges = (
        graph.spark.range(graph.counts.nodes),
        graph.frame(each_once, "src long, dst long"),
    )
    with graphframes_loaded(graph.spark):
        found = GraphFrame(nodes, edges).connectedComponents(
            "two_phase",
            checkpointInterval=1,
            broadcastThreshold=-1,  # any other value turns the session's adaptive execution off
            use_local_checkpoints=graph.spark.sparkContext.getCheckpointDir() is None,
        )
        try:
            sizes = found.groupBy("component").agg(F.count("*").alias("size"))
            return Tally.from_pairs(sizes.groupBy("size").count().collect())
        finally:
            found.unpersist()


def _sizes_in(whole: Block) -> Tally:
    links = np.ones(len(whole.neighbours), np.int8), whole.neighbours, whole.offsets
    _, labels = connected_components(csr_array(links, (len(whole.keys),) * 2), connection="strong")
    return Tally.of(np.bincount(labels))
