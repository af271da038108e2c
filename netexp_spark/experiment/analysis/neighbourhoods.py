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
from netexp_spark.graph.ids import id_column, join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.sparse_rows import pack_rows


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
    assigned: AssignedUnits, graph: Graph, *, blocks: DataFrame | None, q: Fraction, seed: int
) -> tuple[DataFrame, SharedAssignment]:
    """The assigned nodes, with more columns.

    number     its unit's
    degree
    share1, …  the share of its neighbours in each arm but the control
    by_unit    the share of its neighbours in each unit, packed by `sparse_rows.py`
    chance     of its exposure, if it is exposed
    pivots     the units that its exposure depends on, if it is exposed
    """
    count = graph.counts.nodes + sum(assigned.unit_counts)
    require_driver_room(
        graph.engine, "Analysing this graph", held=100 * count, collected=40 * count
    )
    units = _units(assigned, blocks)
    numbers = graph.engine.from_driver(
        pa.table({"unit": units["unit"], "number": np.arange(len(units), dtype=np.int32)})
    )
    nodes = assigned.nodes.join(numbers, "unit", "inner")
    unit_of = graph.align(nodes.select("id", "number"))["number"]
    _report_mismatch(
        graph.counts.nodes, sum(assigned.node_counts), len(unit_of) - unit_of.null_count
    )
    mechanism = Mechanism.of_blocks(units["block"].to_numpy(), assigned.chances)
    unit_arms = units["arm"].to_numpy().astype(np.int16)
    shared = graph.engine.share(
        ActualAssignment(unit_of.fill_null(len(units)).to_numpy(), unit_arms, mechanism)
    )
    arms = len(assigned.arms)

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
    return filled, SharedAssignment(shared, len(units), unit_of.null_count > 0)


def _units(assigned: AssignedUnits, blocks: DataFrame | None) -> pa.Table:
    """(unit, arm, block) on the driver. Units that were drawn independently get a block each."""
    units = assigned.nodes.groupBy("unit", "arm", "cluster", "is_alone").agg(
        F.count("*").alias("size")
    )
    if assigned.scheme in ("bernoulli", "complete"):
        blocked = units.withColumn(
            "block", F.lit(0 if assigned.scheme == "complete" else None).cast("long")
        )
    else:
        if blocks is None:
            whole = units.where("not is_alone").groupBy("cluster").agg(F.sum("size").alias("size"))
            blocks = with_blocks(whole, assigned.chances)
        known = blocks.select(
            id_column(blocks, "cluster").cast("string").alias("cluster"),
            F.col("block").cast("long"),
        )
        blocked = units.join(known, "cluster", "left")
    table = to_driver(blocked.select("unit", "arm", "block")).sort_by("unit")
    return table.set_column(
        2, "block", pc.coalesce(table["block"], pa.array(-1 - np.arange(len(table))))
    )


def _report_mismatch(in_graph: int, assigned: int, in_both: int) -> None:
    if not in_both:
        raise InputError(
            "No id in the assignment is a node of the graph. Check --edges and the id columns."
        )
    if in_graph > in_both:
        progress.warn(
            f"{in_graph - in_both:,} of the graph's nodes have no arm. "
            "As neighbours they count as the control."
        )
    if assigned > in_both:
        progress.warn(
            f"{assigned - in_both:,} assigned nodes are not in the graph. "
            "They count as having no neighbours."
        )
