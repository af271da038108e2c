"""What each assigned node saw among its neighbours, computed where the graph's blocks are."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import to_driver
from netexp_spark.engine.memory import require_driver_room
from netexp_spark.engine.shards import Shared
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.assignment.mechanism import Mechanism, UnitArms
from netexp_spark.experiment.assignment.schemes import with_blocks
from netexp_spark.experiment.exposure import UnitNeighbours
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import join_on_id
from netexp_spark.graph.two_sided import TwoSidedGraph
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Flags, Ints
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.sparse_rows import pack_rows

_NEWCOMER = -1  # in place of a unit's number


@dataclass(frozen=True)
class ActualAssignment:
    """The assignment that was made, and how to draw others."""

    unit_of: Ints  # by node number
    unit_arms: UnitArms
    mechanism: Mechanism


@dataclass(frozen=True)
class SharedAssignment:
    shared: Shared[ActualAssignment]
    units: int
    has_outsiders: bool  # nodes of the graph without an arm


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
    graph, nodes, actual = share_assignment(assigned, graph)
    shared, arms = actual.shared, len(assigned.arms)

    def seen_in(block: Block) -> dict[str, Any]:
        unit_arms, mechanism = shared.value.unit_arms, shared.value.mechanism
        neighbourhood = UnitNeighbours.of(block, shared.value.unit_of, len(unit_arms), q)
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
    joined = join_on_id(nodes, graph.codebook.decode(graph.frame(seen_in, schema), "id"), "left")
    has_no_neighbours = F.col("share1").isNull()
    own_chance = F.get(F.array(*map(F.lit, assigned.chances.values())), "arm")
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
) -> tuple[Graph, DataFrame, SharedAssignment]:
    """Number the units, and broadcast each node's.

    Also returns the graph with only the arcs that can expose a node, and the assigned nodes with
    their unit's `number`.
    """
    count = graph.counts.nodes + sum(assigned.unit_counts)
    require_driver_room(
        graph.engine, "Analysing this graph", held=100 * count, collected=40 * count
    )
    units = _units(assigned)
    numbers = graph.engine.from_driver(
        pa.table({"unit": units["unit"], "number": np.arange(len(units), dtype=np.int32)})
    )
    nodes = assigned.nodes.join(numbers, "unit", "inner")
    numbered = nodes.select("id", "number")
    if assigned.newcomers is not None:
        numbered = numbered.union(assigned.newcomers.select("id", F.lit(_NEWCOMER)))
    found = graph.randomised.align(numbered)["number"]
    unit_of, outsiders = found.fill_null(len(units)).to_numpy(), found.null_count
    is_newcomer = unit_of == _NEWCOMER
    _report_mismatch(assigned, outsiders, len(unit_of) - outsiders - int(is_newcomer.sum()))
    if isinstance(graph, TwoSidedGraph):
        unit_of, is_newcomer = graph.by_node(unit_of, len(units)), graph.by_node(is_newcomer, False)
    graph = graph.influences
    if is_newcomer.any():
        graph = _without_edges_of(graph, is_newcomer)
        unit_of = np.where(is_newcomer, len(units), unit_of).astype(np.int32)
    mechanism = Mechanism.of_blocks(units["block"].to_numpy(), assigned.chances, assigned.intervals)
    unit_arms = units["arm"].to_numpy().astype(np.int16)
    shared = graph.engine.share(ActualAssignment(unit_of, unit_arms, mechanism))
    return graph, nodes, SharedAssignment(shared, len(units), outsiders > 0)


def _without_edges_of(graph: Graph, marked: Flags) -> Graph:
    """The treatment may have brought a newcomer in, and so changed its friends' degrees."""
    shared = graph.engine.share(marked)
    return graph.filter_edges(
        lambda block: ~(shared.value[block.sources] | shared.value[block.neighbours])
    )


def _units(assigned: AssignedUnits) -> pa.Table:
    """(unit, arm, block) on the driver. Units that were drawn independently get a block each."""
    units = assigned.nodes.groupBy("unit", "arm", "cluster", "is_alone").agg(
        F.count("*").alias("size")
    )
    blocks = assigned.blocks
    if assigned.scheme in ("bernoulli", "complete") and not assigned.intervals:
        blocked = units.withColumn(
            "block", F.lit(0 if assigned.scheme == "complete" else None).cast("long")
        )
    else:
        if blocks is None:
            whole = units.where("not is_alone").groupBy("cluster").agg(F.sum("size").alias("size"))
            blocks = with_blocks(whole, assigned.chances)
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
    if outsiders and not assigned.is_part_of_a_layer:
        progress.warn(
            f"{outsiders:,} of the graph's nodes have no arm. "
            "As neighbours they count as the control."
        )
    if absent := sum(assigned.node_counts) - in_both:
        progress.warn(
            f"{absent:,} assigned nodes are not in the graph. They count as having no neighbours."
        )
