"""Merging nodes into their parents. Edges between two parents add up, and those inside one go."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from netexp_spark.graph.block import Adjacency, Block, join_blocks
from netexp_spark.runtime.arrays import (
    Floats,
    Ints,
    even_bounds,
    kernel,
    offsets_of,
    starts_of_runs,
)
from netexp_spark.runtime.prefetch import PER_LINE, prefetch
from netexp_spark.runtime.threads import map_on_threads

Arcs = tuple[Ints, Floats]  # source << 32 | target, in rising order, and their weights


def contract(whole: Block, parents: Ints, threads: int = 1) -> Block:
    """The next coarser graph, for a level that one task holds."""
    starts = offsets_of(np.bincount(parents))
    children, count = _list_children(parents, starts), len(starts) - 1

    def merge(span: tuple[int, int]) -> Block:
        lists = _merge_lists(whole.adjacency, parents, children, starts, *span)
        return Block(span[0], np.arange(*span), *lists)

    return join_blocks(map_on_threads(merge, list(pairwise(even_bounds(count, threads)))))


def contract_block(block: Block, own_parents: Ints, theirs: Ints) -> Arcs:
    """One block's arcs in the coarser graph, given its nodes' parents and its neighbours'."""
    sources, targets = np.repeat(own_parents, block.degrees), theirs[block.neighbours]
    crosses = sources != targets
    return sum_parallel_arcs(
        sources[crosses].astype(np.int64) << 32 | targets[crosses], block.weights[crosses]
    )


def split_contracted(
    block: Block, own_parents: Ints, theirs: Ints, bounds: Sequence[int]
) -> list[tuple[int, Arcs]]:
    """As `contract_block`, addressed to the coarser graph's blocks."""
    arcs, weights = contract_block(block, own_parents, theirs)
    cuts = np.searchsorted(arcs, np.array(bounds) << 32)[1:-1]
    return list(enumerate(zip(np.split(arcs, cuts), np.split(weights, cuts), strict=True)))


def sum_parallel_arcs(arcs: Ints, weights: Floats) -> Arcs:
    order = np.argsort(arcs)
    arcs = arcs[order]
    starts = starts_of_runs(arcs)
    return arcs[starts], np.add.reduceat(weights[order], starts, dtype=np.float64)


def assemble_block(parts: list[Arcs], first: int, end: int) -> Block:
    """The coarser graph's block for a range of nodes, from the arcs that the finer blocks sent."""
    nothing = np.empty(0, np.int64), np.empty(0)
    arcs, weights = sum_parallel_arcs(*map(np.concatenate, zip(nothing, *parts, strict=True)))
    offsets = offsets_of(np.bincount((arcs >> 32) - first, minlength=end - first))
    neighbours = (arcs & 0xFFFFFFFF).astype(np.int32)
    return Block(first, np.arange(first, end), offsets, neighbours, weights.astype(np.float32))


@kernel
def _list_children(parents: Ints, starts: Ints) -> Ints:
    children, ends = np.empty(len(parents), np.int32), starts.copy()
    for child, parent in enumerate(parents):
        children[ends[parent]] = child
        ends[parent] += 1
    return children


@kernel
def _merge_lists(
    adjacency: Adjacency, parents: Ints, children: Ints, starts: Ints, first: int, end: int
) -> tuple[Ints, Ints, Floats]:
    """The lists of the parents from `first` up to `end`."""
    (_, offsets, neighbours, weights), done = adjacency, 0
    new_offsets, totals = np.zeros(end - first + 1, np.int64), np.zeros(len(starts) - 1)
    targets, sums = np.empty(len(neighbours) + 1, np.int32), np.empty(len(neighbours), np.float32)
    for parent in range(first, end):
        totals[parent] = 1  # so that edges inside the parent make no self-loop
        for place in range(starts[parent], starts[parent + 1]):
            if place + 9 < len(children):  # a child's offset, list and parents are fetched in turn
                prefetch(offsets, children[place + 9])
                later, soon = children[place + 6], children[place + 3]
                for at in range(offsets[later], offsets[later + 1] + PER_LINE - 1, PER_LINE):
                    prefetch(neighbours, at)
                    prefetch(weights, at)
                for at in range(offsets[soon], offsets[soon + 1]):
                    prefetch(parents, neighbours[at])
            child = children[place]
            for at in range(offsets[child], offsets[child + 1]):
                targets[done] = target = parents[np.uint32(neighbours[at])]
                done += totals[target] == 0 and weights[at] > 0
                totals[target] += weights[at]
        for at in range(new_offsets[parent - first], done):
            sums[at], totals[targets[at]] = totals[targets[at]], 0
        totals[parent], new_offsets[parent - first + 1] = 0, done
    return new_offsets, targets[:done], sums[:done]
