"""From rows of edges to cached adjacency blocks, with one shuffle of the edges as packed arrays.

A partition owns a range of keys. It receives its nodes' edges, merges repeats, and numbers its
nodes once the driver has added up the counts. It must then learn its neighbours' numbers. The graph
is symmetric, so each partition already knows which of its nodes another one needs, and in which
order: the numbers are sent unasked, and nothing ever holds all the keys.
"""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark import RDD, StorageLevel
from pyspark.sql import DataFrame

from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Floats, Ints, by_owner, offsets_of, starts_of_runs
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import scramble

MOST_NODES = 2**31 - 1
_ROWS_PER_PACK = 2**20

Arcs = tuple[Ints, Ints, Floats]  # source keys, target keys, weights


@dataclass(frozen=True)
class Built:
    blocks: RDD[Block]  # one in each partition, in order
    bounds: list[int]  # the first node of each, and then the number of nodes
    edges: int
    isolated: int


@dataclass(frozen=True)
class _Draft:
    block: Block  # its neighbours are still positions in the sorted list of their keys
    neighbour_owners: Ints  # the partition that owns each key of that list


def build_blocks(rows: DataFrame, partitions: int) -> Built:
    """`rows` has two 64-bit ends and perhaps a weight. A row with equal ends only names a node."""
    drafts = (
        rows.mapInArrow(lambda batches: _pack(batches, partitions), "owner int, arcs binary")
        .repartitionById(partitions, "owner")
        .rdd.mapPartitions(
            lambda packs: [_draft([pickle.loads(p.arcs) for p in packs], partitions)]
        )
        .persist(StorageLevel.MEMORY_AND_DISK)
    )
    nodes, arcs, isolated = np.array(drafts.map(_counts).collect()).T
    firsts = offsets_of(nodes).tolist()
    if firsts[-1] > MOST_NODES:
        raise InputError(
            f"The graph has {firsts[-1]:,} nodes, and the limit is {MOST_NODES:,}. "
            "Take a part of it with --where."
        )
    numbers = (
        drafts.mapPartitionsWithIndex(lambda at, held: _announce(next(iter(held)), at, firsts[at]))
        .partitionBy(partitions, int)
        .mapPartitionsWithIndex(lambda at, received: [(firsts[at], _gather(received))])
    )
    blocks = drafts.zip(numbers).map(lambda pair: _finish(pair[0], *pair[1]))
    blocks.persist(StorageLevel.MEMORY_AND_DISK).count()
    drafts.unpersist()
    return Built(blocks, firsts, int(arcs.sum()) // 2, int(isolated.sum()))


def _owners(keys: Ints, partitions: int) -> Ints:
    return ((keys >> 32) + 2**31) * partitions >> 32


def _pack(batches: Iterable[pa.RecordBatch], partitions: int) -> Iterator[pa.RecordBatch]:
    for table in _in_large_tables(batches):
        src, dst = scramble(table.column(0).to_numpy()), scramble(table.column(1).to_numpy())
        sources, targets = np.concatenate((src, dst)), np.concatenate((dst, src))
        weighted = table.num_columns > 2
        weights = np.tile(table.column(2).to_numpy(), 2) if weighted else np.empty(0)
        for owner, at in by_owner(_owners(sources, partitions)):
            arcs = pickle.dumps((sources[at], targets[at], weights[at] if weighted else weights), 5)
            yield pa.record_batch({"owner": pa.array([owner], pa.int32()), "arcs": [arcs]})


def _in_large_tables(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        rows += len(batch)
        if rows >= _ROWS_PER_PACK:
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if rows:
        yield pa.Table.from_batches(held)


def _draft(packs: list[Arcs], partitions: int) -> _Draft:
    nothing = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    sources, targets, weights = map(np.concatenate, zip(nothing, *packs, strict=True))
    packs.clear()
    is_edge = sources != targets
    rows, keys = pd.factorize(sources, sort=True)
    columns, neighbour_keys = pd.factorize(targets[is_edge], sort=True)
    arcs = rows[is_edge] << 32 | columns
    if len(weights):
        # Repeats are added in order of size, so that the sum does not depend on the rows' order.
        weights = weights[is_edge]
        order = np.lexsort((weights, arcs))
        arcs, weights = arcs[order], weights[order]
    else:
        arcs.sort()
    starts = starts_of_runs(arcs)
    arcs = arcs[starts]
    if len(weights):
        weights = np.add.reduceat(weights, starts)
    offsets = offsets_of(np.bincount(arcs >> 32, minlength=len(keys)))
    block = Block(0, keys, offsets, (arcs & 0xFFFFFFFF).astype(np.int32), weights)
    return _Draft(block, _owners(neighbour_keys, partitions).astype(np.int32))


def _counts(draft: _Draft) -> tuple[int, int, int]:
    block = draft.block
    return len(block.keys), len(block.neighbours), int((block.degrees == 0).sum())


def _announce(draft: _Draft, sender: int, first: int) -> Iterator[tuple[int, tuple[int, Ints]]]:
    sources = draft.block.sources
    for owner, at in by_owner(draft.neighbour_owners[draft.block.neighbours]):
        needed = sources[at]
        yield owner, (sender, needed[starts_of_runs(needed)] + first)


def _gather(received: Iterable[tuple[int, tuple[int, Ints]]]) -> Ints:
    by_sender = dict(message for _, message in received)
    return np.concatenate([np.empty(0, np.int32), *(by_sender[s] for s in sorted(by_sender))])


def _finish(draft: _Draft, first: int, numbers: Ints) -> Block:
    return replace(draft.block, first=first, neighbours=numbers[draft.block.neighbours])
