"""What each assigned node saw among its neighbours, computed where the graph's blocks are."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import from_arrays, to_driver
from netexp_spark.engine.memory import require_driver_room
from netexp_spark.engine.shards import Arrays, Shards, Shared
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.checks.joins import Overlap
from netexp_spark.experiment.assignment.mechanism import Mechanism, UnitArms
from netexp_spark.experiment.assignment.schemes import with_blocks
from netexp_spark.experiment.exposure import UnitNeighbours
from netexp_spark.graph import limits
from netexp_spark.graph.block import Block
from netexp_spark.graph.directed import carries_influence
from netexp_spark.graph.graph import DirectedGraph, Graph, TwoSidedGraph
from netexp_spark.graph.ids import join_on_id
from netexp_spark.graph.lookup import Columns, map_with_values
from netexp_spark.graph.node_columns import column_by_node
from netexp_spark.graph.per_node import PerNode, reduce_nodes
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.sparse_rows import pack_rows

_NEWCOMER = -1  # in place of a unit's number
_BYTES_HELD, _BYTES_COLLECTED = 100, 40  # for each unit, and each node that is on the driver


@dataclass(frozen=True)
class ActualAssignment:
    """The assignment that was made, and how to draw others."""

    unit_arms: UnitArms
    mechanism: Mechanism


@dataclass(frozen=True)
class SharedAssignment:
    shared: Shared[ActualAssignment]
    units: int
    overlap: Overlap  # of the graph's nodes with the assigned ones

    @property
    def has_outsiders(self) -> bool:
        """Nodes of the graph without an arm."""
        return self.overlap.unmatched > 0


def with_neighbourhoods(
    assigned: AssignedUnits, graph: Graph, *, q: Fraction, seed: int
) -> tuple[DataFrame, SharedAssignment]:
    """The assigned nodes, with more columns.

    number     its unit's
    degree
    share1, …  the share of its neighbours in each arm but the control
    by_unit    the share of its neighbours in each unit, packed by `sparse_rows.py`
    chance     of its exposure, if it is exposed
    pivots     the units that its exposure depends on, if it is exposed
    """
    nodes, unit_of, actual = share_assignment(assigned, graph)
    shared, arms = actual.shared, len(assigned.arms)

    def seen_in(block: Block, own: Ints, theirs: Ints) -> dict[str, Any]:
        unit_arms, mechanism = shared.value.unit_arms, shared.value.mechanism
        neighbourhood = UnitNeighbours.of(block, own, theirs, len(unit_arms), q)
        rows, pivots = neighbourhood.find_exposed(unit_arms)
        exposed = neighbourhood.take(rows)
        chances = exposed.chances(mechanism, seed)[np.arange(len(rows)), unit_arms[exposed.own]]
        place = np.full(len(block.keys), -1)
        place[rows] = np.arange(len(rows))
        places = pa.array(place, mask=place < 0)
        lists = pa.ListArray.from_arrays(
            pivots.indptr.astype(np.int32), pivots.indices.astype(np.int32)
        )
        shares = {
            f"share{arm}": share
            for arm, share in enumerate(neighbourhood.treated_shares(unit_arms, arms).T, 1)
        }
        return {
            "id": unscramble(block.keys),
            "chance": pa.array(chances).take(places),
            "pivots": lists.take(places),
            "degree": block.degrees,
            "by_unit": pack_rows(neighbourhood.shares),
            **shares,
        }

    schema = "id long, chance double, pivots array<int>, degree long, by_unit binary" + "".join(
        f", share{arm} double" for arm in range(1, arms)
    )
    seen = from_arrays(map_exposures(graph, unit_of, actual.units, seen_in), schema)
    joined = join_on_id(nodes, graph.codebook.decode(seen, "id"), "left")
    has_no_neighbours = F.col("share1").isNull()
    own_chance = F.get(F.array(*map(F.lit, assigned.plan.arms.values())), "arm")
    filled = joined.withColumns(
        {
            "chance": F.when(has_no_neighbours, own_chance).otherwise(F.col("chance")),
            "pivots": F.when(has_no_neighbours, F.array("number")).otherwise(F.col("pivots")),
            **{
                f"share{arm}": F.coalesce(f"share{arm}", (F.col("arm") == arm).cast("double"))
                for arm in range(1, arms)
            },
        }
    )
    return filled, actual


def share_assignment(
    assigned: AssignedUnits, graph: Graph
) -> tuple[DataFrame, PerNode, SharedAssignment]:
    """Number the units, and broadcast their arms.

    Also returns the assigned nodes with their unit's `number`, and that number for each node of the
    graph. A node without an arm has the number after the last, and a newcomer has −1.
    """
    sharded = graph.counts.nodes > limits.MOST_ON_DRIVER and not isinstance(graph, TwoSidedGraph)
    count = sum(assigned.unit_counts) + (0 if sharded else graph.counts.nodes)
    require_driver_room(
        graph.engine,
        "Analysing this graph",
        held=_BYTES_HELD * count,
        collected=_BYTES_COLLECTED * count,
    )
    units = _units(assigned)
    numbers = graph.engine.from_driver(
        pa.table({"unit": units["unit"], "number": np.arange(len(units), dtype=np.int32)})
    )
    nodes = assigned.nodes.join(numbers, "unit", "inner")
    numbered = nodes.select("id", "number")
    if assigned.newcomers is not None:
        numbered = numbered.union(assigned.newcomers.select("id", F.lit(_NEWCOMER)))
    outside = len(units)
    unit_of = column_by_node(
        graph.randomised, numbered, lambda own: own.fill_null(outside).to_numpy(), sharded=sharded
    )
    outsiders, newcomers = reduce_nodes(
        lambda own: np.array([(own == outside).sum(), (own == _NEWCOMER).sum()]), unit_of
    ).tolist()
    in_graph = graph.randomised.counts.nodes - newcomers
    overlap = Overlap(in_graph - outsiders, in_graph, sum(assigned.node_counts))
    _report_mismatch(assigned, outsiders, overlap.shared)
    if isinstance(graph, TwoSidedGraph):
        unit_of = graph.by_node(unit_of, outside)
    mechanism = assigned.plan.mechanism(units["block"].to_numpy())
    unit_arms = units["arm"].to_numpy().astype(np.int16)
    shared = graph.engine.share(ActualAssignment(unit_arms, mechanism))
    return nodes, unit_of, SharedAssignment(shared, len(units), overlap)


def map_exposures(
    graph: Graph, unit_of: PerNode, units: int, work: Callable[[Block, Ints, Ints], Arrays]
) -> Shards[Arrays]:
    """Run `work(block, own units, theirs)` on blocks with only the arcs that can expose a node.

    The treatment may have brought a newcomer in, and so changed its friends' degrees. Its edges are
    therefore left out.
    """
    is_directed = isinstance(graph, DirectedGraph)

    def run(block: Block, own: Columns, theirs: Columns) -> Arrays:
        block = block.filter_edges(carries_influence(block)) if is_directed else block
        is_new = own[0] == _NEWCOMER
        touches_new = np.repeat(is_new, block.degrees) | (theirs[0] == _NEWCOMER)[block.neighbours]
        block = block.filter_edges(~touches_new) if touches_new.any() else block
        return work(block, np.where(is_new, np.int32(units), own[0]), theirs[0])

    with map_with_values(graph.blocks, graph.bounds, [unit_of], run, lasting=True) as found:
        return found


def _units(assigned: AssignedUnits) -> pa.Table:
    """(unit, arm, block) on the driver. Units that were drawn independently get a block each."""
    units = assigned.nodes.groupBy("unit", "arm", "cluster", "is_alone").agg(
        F.count("*").alias("size")
    )
    plan, blocks = assigned.plan, assigned.plan.blocks
    if plan.scheme in ("bernoulli", "complete") and not plan.intervals:
        blocked = units.withColumn(
            "block", F.lit(0 if plan.scheme == "complete" else None).cast("long")
        )
    else:
        if blocks is None:
            whole = units.where("not is_alone").groupBy("cluster").agg(F.sum("size").alias("size"))
            blocks = with_blocks(whole, plan.arms)
        blocked = units.join(blocks.select("cluster", "block"), "cluster", "left")
    table = to_driver(blocked.select("unit", "arm", "block")).sort_by("unit")
    return table.set_column(
        2, "block", pc.coalesce(table["block"], pa.array(-1 - np.arange(len(table))))
    )


def _report_mismatch(assigned: AssignedUnits, outsiders: int, in_both: int) -> None:
    if not in_both:
        raise InputError(
            "No id in the assignment is a node of the graph. Check --edges and the id columns."
        )
    if outsiders and assigned.plan.traffic.share == 1:
        progress.warn(
            f"{outsiders:,} of the graph's nodes have no arm. "
            "As neighbours they count as the control."
        )
    if absent := sum(assigned.node_counts) - in_both:
        progress.warn(
            f"{absent:,} assigned nodes are not in the graph. They count as having no neighbours."
        )
