"""`egonets`: each node's ego-net and circles, and the communities that the circles join up to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.egonet.circles import Circles
from netexp_spark.egonet.personas import persona_communities
from netexp_spark.egonet.regroup import (
    count_triangles,
    find_circles,
    warn_of_weights,
    with_room_for,
)
from netexp_spark.egonet.settings import Splitting, require_whole_graph
from netexp_spark.engine.base import Arrays
from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.shards import Shards
from netexp_spark.graph.block import Block
from netexp_spark.graph.exchange import neighbour_values
from netexp_spark.graph.graph import AnyGraph, Graph, as_graph
from netexp_spark.graph.triangles import default_colours, triples
from netexp_spark.graph.triple import Triple
from netexp_spark.runtime.arrays import Flags, Ints, distinct, positions_in
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.reported import Reported, reported


@dataclass(frozen=True, eq=False)
class EgoNets(Reported):
    triangles: int  # with `egos`, those that have a corner among them
    colours: int
    communities: DataFrame | None  # (id, community)
    graph: Graph = field(repr=False)
    egos: Ints | None = field(repr=False)  # node numbers, rising
    triples: Shards[Triple] = field(repr=False)
    circle_blocks: Shards[Circles] = field(repr=False)

    @cached_property
    def egonets(self) -> DataFrame:
        """(ego, src, dst): each edge among an ego's neighbours once, with src below dst."""
        egos, graph = self.egos, self.graph

        def rows(triple: Triple) -> Iterator[Arrays]:
            codes = unscramble(triple.keys)
            for ego, one, other in triple.ego_links(egos):
                yield {"ego": codes[ego], "src": codes[one], "dst": codes[other]}

        coded = from_arrays(self.triples.flat_map(rows), "ego long, src long, dst long")
        ends = F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst")
        return graph.codebook.decode(coded, "ego", "src", "dst").select("ego", *ends)

    @cached_property
    def circles(self) -> DataFrame:
        """(ego, id, circle): every neighbour. An ego's circles count from 0, by falling size."""
        egos, graph = self.egos, self.graph

        def rows(pair: tuple[Circles, Ints]) -> Iterator[Arrays]:
            block, labels = pair[0].block, pair[0].labels.astype(np.int64)
            own = np.repeat(unscramble(block.keys), block.degrees)
            wanted = slice(None) if egos is None else positions_in(egos, block.sources) >= 0
            yield {"ego": own[wanted], "id": pair[1][wanted], "circle": labels[wanted]}

        codes = graph.blocks.map(lambda block: (block, unscramble(block.keys)))
        named = self.circle_blocks.zip(neighbour_values(codes, graph.bounds))
        coded = from_arrays(named.flat_map(rows), "ego long, id long, circle long")
        return graph.codebook.decode(coded, "ego", "id")

    def unpersist(self) -> None:
        self.triples.release()
        self.circle_blocks.release()


@reported("egonets")
def egonets(
    graph: AnyGraph,
    *,
    egos: Sequence[int | str] | None = None,
    colours: int | None = None,
    circles: str = "potts",
    resolution: float | None = None,
    communities: bool = False,
    seed: int = 0,
) -> EgoNets:
    """The ego-nets of all nodes, or of `egos`. `colours` never changes the result."""
    graph = as_graph(graph)
    splitting = Splitting(colours, circles, resolution, seed)
    require_whole_graph(communities=communities, has_egos=egos is not None)
    warn_of_weights(graph)
    numbers = None if egos is None else _numbers_of(graph, egos)
    colours = min(colours or default_colours(graph), graph.counts.nodes)
    split = triples(graph, colours, numbers).keep()
    triangles = count_triangles(split, numbers)
    if numbers is not None:
        graph = graph.keeping(lambda block: _touching(block, numbers))
    graph = with_room_for(graph, triangles)
    found = find_circles(graph, split, splitting, numbers).keep()
    overlapping = persona_communities(graph, found, seed=seed) if communities else None
    return EgoNets(triangles, colours, overlapping, graph, numbers, split, found)


def _numbers_of(graph: Graph, egos: Sequence[int | str]) -> Ints:
    ids = [egos] if isinstance(egos, str | int) else list(egos)
    if not ids:
        raise InputError("--egos names no node. Name at least one, or leave it out.")
    numbers = graph.numbers_of(ids)
    absent = [ids[at] for at in np.flatnonzero(numbers < 0)]
    if absent:
        others = f", nor are {len(absent) - 1:,} more" if len(absent) > 1 else ""
        raise InputError(
            f"The ego {absent[0]!r} is not in the graph{others}. "
            "Write each id exactly as the edge list does."
        )
    return distinct(numbers)


def _touching(block: Block, egos: Ints) -> Flags:
    return (positions_in(egos, block.sources) >= 0) | (positions_in(egos, block.neighbours) >= 0)
