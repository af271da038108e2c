"""Ego-splitting: overlapping communities from a clustering that does not overlap.

Source: Epasto, Lattanzi and Paes Leme (2017), "Ego-splitting framework: from non-overlapping to
overlapping clusters".

1. Split each node into one persona for each circle in its ego-net.
2. Turn each edge uv into an edge between two personas: u's for the circle that holds v, and v's for
   the circle that holds u.
3. Cluster the graph of personas. A node is in the community of each of its personas.

The paper leaves the clustering open, and we use label propagation. We leave out communities of two
nodes, because every edge that is in no triangle makes one. There can be nearly two personas for
every edge, so on a large graph their labels are never gathered in one place.
"""

from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.egonet.circles import Circles
from netexp_spark.egonet.label_propagation import ROUNDS, propagate_labels, relabel
from netexp_spark.engine.frames import from_arrays, materialise, with_position
from netexp_spark.engine.shards import Arrays, Shards
from netexp_spark.graph.block import Block
from netexp_spark.graph.exchange import neighbour_values, opposite_values
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.hashing import unscramble

SMALLEST_COMMUNITY = 3
_EDGES_IN_ONE_TASK = 5_000_000


def find_overlapping_communities(graph: Graph, circles: Shards[Circles], *, seed: int) -> DataFrame:
    """(id, community), with communities counted from 0 by falling size."""
    progress.step("splitting nodes into personas")
    schema = "node int, label int"
    if graph.counts.edges:
        personas = build_persona_graph(graph, circles)
        labelled = _cluster_personas(personas, seed, in_one_task=personas.fits(_EDGES_IN_ONE_TASK))
        members = materialise(from_arrays(labelled.flat_map(_members), schema).distinct())
        labelled.release()
        personas.unpersist()
    else:
        members = graph.spark.createDataFrame([], schema)
    sized = members.withColumn("size", F.count("*").over(Window.partitionBy("label")))
    kept = sized.where(F.col("size") >= SMALLEST_COMMUNITY).select("label", "size").distinct()
    numbered, _ = with_position(kept, "community", F.desc("size"), F.asc("label"))
    coded = members.join(numbered, "label", "inner").join(graph.numbering, "node", "inner")
    return materialise(graph.codebook.decode(coded.select("id", "community"), "id"))


def build_persona_graph(graph: Graph, circles: Shards[Circles]) -> Graph:
    """Steps 1 and 2. A persona's id is its node's number times 2³², plus its circle."""

    def edges(pair: tuple[Circles, Ints]) -> Iterator[Arrays]:
        block, circle_labels, opposite = pair[0].block, pair[0].labels, pair[1]
        once = block.sources < block.neighbours
        yield {
            "src": block.sources[once].astype(np.int64) << 32 | circle_labels[once],
            "dst": block.neighbours[once].astype(np.int64) << 32 | opposite[once],
        }

    opposites = opposite_values(circles.map(lambda held: (held.block, held.labels)), graph.bounds)
    rows = from_arrays(circles.zip(opposites).flat_map(edges), "src long, dst long")
    return Graph.from_edges(rows, partitions=len(graph.bounds) - 1)


def _cluster_personas(
    personas: Graph, seed: int, *, in_one_task: bool
) -> Shards[tuple[Block, Ints]]:
    """Step 3: each block of personas with their labels."""
    if in_one_task:
        return personas.whole().map(lambda block: (block, propagate_labels(block, seed)))
    state = personas.blocks.map(lambda block: (block, block.nodes))
    for number in range(ROUNDS):
        progress.step(f"clustering personas, round {number + 1} of {ROUNDS}")
        earlier, state = state, _run_round(state, personas.bounds, number, seed)
        state.keep().compute()
        earlier.release()
    return state


def _run_round(
    state: Shards[tuple[Block, Ints]], bounds: list[int], number: int, seed: int
) -> Shards[tuple[Block, Ints]]:
    return state.zip(neighbour_values(state, bounds)).map(
        lambda pair: (pair[0][0], relabel(*pair[0], pair[1], number, seed))
    )


def _members(pair: tuple[Block, Ints]) -> Iterator[Arrays]:
    yield {"node": (unscramble(pair[0].keys) >> 32).astype(np.int32), "label": pair[1]}
