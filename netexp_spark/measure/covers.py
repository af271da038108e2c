"""Communities, which may overlap, lined up with a graph: what each holds and what leaves it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import from_arrays, materialise, to_tables, with_position
from netexp_spark.engine.shards import Arrays
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import id_column, join_on_id, require_same_nodes
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import (
    Ints,
    by_owner,
    distinct,
    kernel,
    offsets_of,
    positions_in,
    range_of,
    spans,
)
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.tally import Tally

# Shares of a node or an edge are counted in these units, so that their sums are exact.
UNIT = 2**24
_SUMS = ("size", "volume", "inner_ends", "shared_volume", "shared_inner_ends")


@dataclass(frozen=True)
class Cover:
    """Communities that may overlap, and need not hold every node."""

    members: DataFrame  # (node, number), without repeats
    names: DataFrame  # (community, number)
    memberships: Tally  # of every node of the graph

    @property
    def is_partition(self) -> bool:
        return self.memberships.largest == 1


class _Memberships(NamedTuple):
    """Some nodes' communities, in rising order for each."""

    offsets: Ints
    communities: Ints


def cover_of(graph: Graph, table: DataFrame, what: str, unassigned: object) -> Cover:
    """`table` has id, and community or cluster. The label `unassigned` stands for no community."""
    label = (
        "cluster"
        if "cluster" in table.columns and "community" not in table.columns
        else "community"
    )
    rows = table.select(
        id_column(table, "id").alias("id"), id_column(table, label).alias("community")
    )
    nodes = graph.codebook.decode(graph.numbering, "id")
    rows = materialise(join_on_id(rows, nodes, "left").distinct())
    known, strangers, nulls = rows.agg(
        F.count_distinct("node"),
        F.count_distinct(F.when(F.col("node").isNull(), F.col("id"))),
        F.count_if(F.col("id").isNull() | F.col("community").isNull()),
    ).collect()[0]
    if nulls:
        raise InputError(f"Some rows of {what} have a null id or community. Fill or remove them.")
    require_same_nodes(what, shared=known, listed=known + strangers, nodes=graph.counts.nodes)
    if strangers:
        progress.warn(
            f"{strangers:,} of the nodes in {what} are not in the graph, and were left out."
        )
    rows = rows.where(F.col("node").isNotNull())
    if unassigned is not None:
        rows = rows.where(F.col("community").cast("string") != str(unassigned))
    names, count = with_position(rows.select("community").distinct(), "number", F.col("community"))
    if not count:
        raise InputError(
            f"Every node in {what} has the label for no community. Check --unassigned."
        )
    members = materialise(rows.join(names, "community", "inner").select("node", "number"))
    by_count = (
        members.groupBy("node").agg(F.count("*").alias("held")).groupBy("held").count().collect()
    )
    covered = sum(row[1] for row in by_count)
    return Cover(members, names, Tally.from_pairs([*by_count, (0, graph.counts.nodes - covered)]))


def community_sums(graph: Graph, cover: Cover) -> tuple[DataFrame, int]:
    """(number, size, volume, inner_ends, …), and the number of edges inside some community.

    In the `shared_` sums, a node with m communities counts 1/m in each.
    """
    bounds, parts = graph.bounds, len(graph.bounds) - 1

    def to_owners(table: pa.Table) -> Iterator[tuple[int, Ints]]:
        nodes = table["node"].to_numpy()
        pairs = nodes.astype(np.int64) << 32 | table["number"].to_numpy()
        return ((owner, pairs[at]) for owner, at in by_owner(range_of(nodes, bounds)))

    def to_neighbours(block: Block, pairs: Ints) -> Iterator[tuple[int, Ints]]:
        offsets, sources = (
            np.searchsorted(pairs >> 32, range(block.first, block.end + 1)),
            block.sources,
        )
        for owner, at in by_owner(range_of(block.neighbours, bounds)):
            rows = distinct(sources[at]) - block.first
            yield owner, pairs[spans(offsets[rows], offsets[rows + 1] - offsets[rows])]

    held = to_tables(cover.members).flat_map(to_owners).shuffle(parts).map(_in_order)
    covered = graph.blocks.zip(held)
    received = covered.flat_map(lambda pair: to_neighbours(*pair)).shuffle(parts).map(_in_order)
    summed = covered.zip(received).map(lambda pair: sums_in(*pair[0], pair[1]))
    summed.keep()
    inside = summed.map(lambda pair: pair[1]).sum() // 2
    rows = from_arrays(
        summed.map(lambda pair: pair[0]), ", ".join(f"{n} long" for n in ("number", *_SUMS))
    )
    table = materialise(rows.groupBy("number").agg(*(F.sum(name).alias(name) for name in _SUMS)))
    summed.release()
    return table, inside


def sums_in(block: Block, own_memberships: Ints, received: Ints) -> tuple[Arrays, int]:
    """Memberships are node << 32 | community. `received` has those of the block's neighbours."""
    numbers = distinct(own_memberships & 0xFFFFFFFF)
    others = distinct(block.neighbours)
    own_offsets = offsets_of(
        np.bincount((own_memberships >> 32) - block.first, minlength=len(block.keys))
    )
    received_offsets = offsets_of(
        np.bincount(positions_in(others, received >> 32), minlength=len(others))
    )
    sums, inside = _add_up(
        (block.offsets, positions_in(others, block.neighbours)),
        _Memberships(own_offsets, own_memberships & 0xFFFFFFFF),
        positions_in(numbers, own_memberships & 0xFFFFFFFF),
        _Memberships(received_offsets, received & 0xFFFFFFFF),
        len(numbers),
    )
    return {"number": numbers, **dict(zip(_SUMS, sums, strict=True))}, inside


def _in_order(pieces: list[Ints]) -> Ints:
    return np.sort(np.concatenate([np.empty(0, np.int64), *pieces]))


@kernel
def _add_up(
    lists: tuple[Ints, Ints],
    of_nodes: _Memberships,
    places: Ints,
    of_neighbours: _Memberships,
    count: int,
) -> tuple[Ints, int]:
    """`places` gives each of the nodes' memberships its community's column in the sums."""
    (offsets, neighbours), (own_offsets, communities), (received_offsets, received) = (
        lists,
        of_nodes,
        of_neighbours,
    )
    sums, inside = np.zeros((len(_SUMS), count), np.int64), 0
    for row in range(len(offsets) - 1):
        first, degree = own_offsets[row], offsets[row + 1] - offsets[row]
        mine = communities[first : own_offsets[row + 1]]
        for place in places[first : first + len(mine)]:
            sums[0, place] += 1
            sums[1, place] += degree
            sums[3, place] += degree * UNIT // len(mine)
        for other in neighbours[offsets[row] : offsets[row + 1]]:
            theirs = received[received_offsets[other] : received_offsets[other + 1]]
            is_inside, mine_are_fewer = False, len(mine) <= len(theirs)
            fewer, more = (mine, theirs) if mine_are_fewer else (theirs, mine)
            for at in range(len(fewer)):
                found = np.searchsorted(more, fewer[at])
                if found < len(more) and more[found] == fewer[at]:
                    place, is_inside = places[first + (at if mine_are_fewer else found)], True
                    sums[2, place] += 1
                    sums[4, place] += UNIT // (len(mine) * len(theirs))
            inside += is_inside
    return sums, inside
