"""The part of the ego-nets that is small enough for a page, and counts of the circles in all."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from netexp_spark.egonet.circles import Circles
from netexp_spark.egonet.nets import EgoNets
from netexp_spark.graph.triples import Triples
from netexp_spark.runtime.arrays import Ints, distinct, offsets_of, positions_in, spans
from netexp_spark.runtime.hashing import unscramble

MOST_EDGES, MOST_SAMPLED = 200_000, 200
MOST_FRIENDS, MOST_LINKS = 3_000, 100_000  # in one ego-net that is drawn

Spokes = tuple[Ints, Ints, Ints]  # ego, neighbour, circle


@dataclass(frozen=True)
class Excerpt:
    """Nodes are named by their position in `ids`."""

    ids: list[str]
    edges: Ints  # rows of two ends, the lower first, in rising order
    circles: dict[int, Ints]  # for each ego held, those of its neighbours in rising order
    wanted: int  # the egos that the job was for


@dataclass(frozen=True)
class CircleCounts:
    by_size: Counter[int]  # circles
    by_count: Counter[int]  # egos, by their circles of two or more


def count_circles(nets: EgoNets) -> CircleCounts:
    egos = nets.egos

    def count(circles: Circles) -> tuple[Counter[int], Counter[int]]:
        block, rows = circles.block, _rows_of(circles, egos)
        starts = np.repeat(block.offsets[:-1], block.degrees)
        sizes = np.bincount(starts + circles.labels, minlength=len(starts))
        counts = np.diff(offsets_of(sizes > 1)[block.offsets])
        sizes = sizes[spans(block.offsets[rows], block.degrees[rows])]
        return _tally(sizes[sizes > 0]), _tally(counts[rows])

    by_size, by_count = zip(*nets.circle_blocks.map(count).collect(), strict=True)
    return CircleCounts(sum(by_size, Counter()), sum(by_count, Counter()))


def take_excerpt(nets: EgoNets) -> Excerpt:
    """Every ego-net of a small graph.

    Of a larger one, those asked for or a sample, while they fit.
    """
    graph = nets.graph
    is_whole = nets.egos is None and max(graph.counts.edges, graph.counts.nodes) <= MOST_EDGES
    held = _choose_egos(nets, is_whole)

    def spokes(circles: Circles) -> Spokes:
        block, rows = circles.block, _rows_of(circles, held)
        at = spans(block.offsets[rows], block.degrees[rows])
        return block.sources[at], block.neighbours[at], circles.labels[at]

    def links(triple: Triples) -> Ints:
        found = [_pack_edges(*triple.nodes[[*ends]]) for _, *ends in triple.ego_links(held)]
        return distinct(np.concatenate([np.empty(0, np.int64), *found]))

    parts = nets.circle_blocks.map(spokes).collect()
    egos, friends, labels = map(np.concatenate, zip(*parts, strict=True))
    if is_whole:
        among = graph.blocks.map(
            lambda block: _pack_edges(block.sources, block.neighbours)
        ).collect()
    else:
        among = nets.triples.map(links).collect()
    edges = distinct(np.concatenate([_pack_edges(egos, friends), *among]))
    ends = np.column_stack((edges >> 32, edges & 0xFFFFFFFF))
    nodes = distinct(np.concatenate((held, ends.ravel())))
    keys = graph.per_node(lambda block: block.keys[positions_in(nodes, block.nodes) >= 0])
    pieces = np.split(labels, np.searchsorted(egos, held))[1:]
    return Excerpt(
        graph.codebook.texts_of(graph.spark, unscramble(keys)),
        np.searchsorted(nodes, ends),
        dict(zip(np.searchsorted(nodes, held).tolist(), pieces, strict=True)),
        graph.counts.nodes if nets.egos is None else len(nets.egos),
    )


def _choose_egos(nets: EgoNets, is_whole: bool) -> Ints:
    egos, is_sample = nets.egos, nets.egos is None and not is_whole

    def drawable(circles: Circles) -> Ints:
        block, rows = circles.block, _rows_of(circles, egos)
        friends, links = (
            block.degrees[rows],
            np.diff(offsets_of(circles.mutual)[block.offsets]) // 2,
        )
        links = links[rows]
        fits = (friends <= MOST_FRIENDS) & (links <= MOST_LINKS)
        if is_sample:
            fits &= friends > 1
        found = np.column_stack((block.first + rows, friends + links))[fits]
        return found[: MOST_SAMPLED if is_sample else MOST_EDGES]

    numbers, sizes = np.concatenate(nets.circle_blocks.map(drawable).collect()).T
    if is_whole:
        return numbers
    return numbers[np.cumsum(sizes) <= MOST_EDGES][: MOST_SAMPLED if is_sample else None]


def _rows_of(circles: Circles, egos: Ints | None) -> Ints:
    nodes = circles.block.nodes
    return np.arange(len(nodes)) if egos is None else np.flatnonzero(positions_in(egos, nodes) >= 0)


def _pack_edges(ones: Ints, others: Ints) -> Ints:
    return np.minimum(ones, others).astype(np.int64) << 32 | np.maximum(ones, others)


def _tally(values: Ints) -> Counter[int]:
    counts = np.bincount(values)
    return Counter({int(value): int(counts[value]) for value in np.flatnonzero(counts)})
