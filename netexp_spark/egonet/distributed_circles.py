"""The reduce step: send each triangle to its three egos, and find the circles of each."""

from collections.abc import Iterator

import numpy as np

from netexp_spark.egonet.circles import Circles, split_into_circles
from netexp_spark.egonet.settings import CircleSettings
from netexp_spark.engine.shards import Shards
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.triples import Triples
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints, by_owner, range_of

_LINKS_PER_TASK = 20_000_000
_BYTES_PER_TRIANGLE = 60  # a link of three numbers for each corner, and the tasks' own arrays


def count_triangles(triples: Shards[Triples], egos: Ints | None = None) -> int:
    progress.step("listing triangles")
    return triples.map(lambda triple: sum(map(len, triple.triangles(egos)))).sum()


def with_room_for(graph: Graph, triangles: int) -> Graph:
    """The graph in enough blocks that a task can hold their ego-nets."""
    graph.engine.require_room(
        f"the ego-nets of {triangles:,} triangles", triangles * _BYTES_PER_TRIANGLE
    )
    return graph.in_parts(-(-3 * triangles // _LINKS_PER_TASK))


def find_circles(
    graph: Graph, triples: Shards[Triples], settings: CircleSettings, egos: Ints | None = None
) -> Shards[Circles]:
    """The circles of the egos in each of the graph's blocks."""
    bounds, seed = graph.bounds, settings.seed
    resolution = settings.resolution if settings.circles == "potts" else None

    def send(triple: Triples) -> Iterator[tuple[int, Ints]]:
        owners = range_of(triple.nodes, bounds).astype(np.int32)
        for columns in triple.ego_links(egos):
            links = triple.nodes[np.column_stack(columns)]
            for owner, at in by_owner(owners[columns[0]]):
                yield owner, links.take(at, axis=0)

    def cluster(block: Block, received: list[Ints]) -> Circles:
        links = np.concatenate([np.empty((0, 3), np.int32), *received])
        received.clear()
        return split_into_circles(block, links, resolution=resolution, seed=seed)

    received = triples.flat_map(send).shuffle(len(bounds) - 1)
    return graph.blocks.zip(received).map(lambda pair: cluster(*pair))


def warn_of_weights(graph: Graph) -> None:
    if graph.weighted:
        progress.warn("Weights play no part in ego-nets and circles. Every edge counts as one.")
