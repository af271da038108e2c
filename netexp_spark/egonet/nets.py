"""`egonets`: each node's ego-net and circles, and the communities that the circles join up to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.egonet.circles import Circles
from netexp_spark.egonet.distributed_circles import (
    count_triangles,
    find_circles,
    warn_of_weights,
    with_room_for,
)
from netexp_spark.egonet.ego_splitting import find_overlapping_communities
from netexp_spark.egonet.settings import EgoNetSettings
from netexp_spark.engine.foreign import as_frame
from netexp_spark.engine.frames import from_arrays, to_driver
from netexp_spark.engine.shards import Arrays, Shards
from netexp_spark.graph.block import Block
from netexp_spark.graph.exchange import neighbour_values
from netexp_spark.graph.given import AnyGraph, as_undirected_graph
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import id_column
from netexp_spark.graph.triple_hashing import default_colours, hash_into_triples
from netexp_spark.graph.triples import Triples
from netexp_spark.runtime.arrays import Flags, Ints, distinct, positions_in
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.reported import Reported, reported


@dataclass(frozen=True, eq=False)
class EgoNets(Reported):
    """What `egonets` found. Its tables are computed when they are used."""

    triangles: int  # with `egos`, those that have a corner among them
    colours: int
    communities: DataFrame | None  # (id, community)
    graph: Graph = field(repr=False)
    egos: Ints | None = field(repr=False)  # node numbers, rising
    triples: Shards[Triples] = field(repr=False)
    circle_blocks: Shards[Circles] = field(repr=False)

    @cached_property
    def egonets(self) -> DataFrame:
        """(ego, src, dst): each edge among an ego's neighbours once, with src below dst."""
        egos, graph = self.egos, self.graph

        def rows(triple: Triples) -> Iterator[Arrays]:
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
            ego_codes = np.repeat(unscramble(block.keys), block.degrees)
            wanted = slice(None) if egos is None else positions_in(egos, block.sources) >= 0
            yield {"ego": ego_codes[wanted], "id": pair[1][wanted], "circle": labels[wanted]}

        codes = graph.blocks.map(lambda block: (block, unscramble(block.keys)))
        named = self.circle_blocks.zip(neighbour_values(codes, graph.bounds))
        coded = from_arrays(named.flat_map(rows), "ego long, id long, circle long")
        return graph.codebook.decode(coded, "ego", "id")

    def unpersist(self) -> None:
        """Free the cached circles."""
        self.circle_blocks.release()


@keywords_from(EgoNetSettings)
@reported("egonets")
def egonets(graph: AnyGraph, settings: EgoNetSettings) -> EgoNets:
    """Build each node's ego-net, which is the graph among its neighbours, and find its circles.

    Args:
        graph: a `Graph`, or a NetworkX graph
        settings: keywords, one for each option of `EgoNetSettings`

    Returns:
        An `EgoNets`, with the tables `egonets`, `circles` and, if asked for, `communities`.

    References:
        Epasto, Lattanzi, Mirrokni, Sebe, Taei and Verma (2015), "Ego-net community mining applied
        to friend suggestion".

    Example:
        >>> import networkx as nx, netexp_spark as ne
        >>> two_groups_of_friends = nx.windmill_graph(2, 4)
        >>> nets = ne.egonets(two_groups_of_friends, egos=[0])
        >>> sorted(sorted(ids) for _, ids in nets.circles.toPandas().groupby("circle").id)
        [[1, 2, 3], [4, 5, 6]]
    """
    graph = as_undirected_graph(graph)
    warn_of_weights(graph)
    egos, listed = settings.egos, as_frame(settings.egos_from, "egos_from", graph.spark)
    if listed is not None:
        egos = to_driver(listed.select(id_column(listed, "id"))).column(0).to_pylist()
    numbers = None if egos is None else _numbers_of(graph, egos)
    colours = min(settings.colours or default_colours(graph), graph.counts.nodes)
    split = hash_into_triples(graph, colours, numbers, with_keys=True)
    triangles = count_triangles(split, numbers)
    if numbers is not None:
        graph = graph.filter_edges(lambda block: _touches_ego(block, numbers))
    graph = with_room_for(graph, triangles)
    found = find_circles(graph, split, settings, numbers).keep()
    overlapping = (
        find_overlapping_communities(graph, found, seed=settings.seed)
        if settings.communities
        else None
    )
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


def _touches_ego(block: Block, egos: Ints) -> Flags:
    return (positions_in(egos, block.sources) >= 0) | (positions_in(egos, block.neighbours) >= 0)
