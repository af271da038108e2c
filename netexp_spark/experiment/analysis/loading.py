"""From the tables of `analyze` to its `Observations`. Rows become arrays once, and stay so.

1. The measured nodes are joined to their outcomes, and cut into blocks of whole clusters.
2. Given a graph, each block tells the graph's blocks where its nodes are, and in which units. They
   answer with each node's `Neighbours`.

The number of blocks follows the data alone, and rows are sorted inside them, so every sum is taken
in one order whatever the partitioning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import to_driver, to_tables
from netexp_spark.engine.memory import require_driver_room
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.checks.joins import Overlap, report_mismatch, require_sides
from netexp_spark.experiment.analysis.observations import GraphLink, Observations
from netexp_spark.experiment.analysis.outcomes import Outcomes
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.exposure.arcs import NEWCOMER, gather, has_arms
from netexp_spark.experiment.exposure.neighbours import Arcs, Neighbours
from netexp_spark.experiment.exposure.walks import without_steps
from netexp_spark.experiment.plan.mechanism import FirstStage, UnitAssignment
from netexp_spark.experiment.plan.saturations import SATURATION
from netexp_spark.experiment.plan.strata import STRATUM
from netexp_spark.graph import limits
from netexp_spark.graph.block import Block
from netexp_spark.graph.by_key import column_by_code, with_codes
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import join_on_id
from netexp_spark.graph.per_node import PerNode, on_driver, reduce_nodes
from netexp_spark.runtime.arrays import Flags, Floats, Ints
from netexp_spark.runtime.rows import stack_rows, take_rows

NODES_PER_BLOCK, _ARCS_PER_BLOCK = 250_000, 5_000_000
_BYTES_HELD, _BYTES_COLLECTED = 100, 40  # for each unit, and each node that is on the driver


class _Coded(NamedTuple):
    """The rows of a block whose ids could be the graph's."""

    rows: Ints
    codes: Ints
    units: Ints | None  # of all its rows


@dataclass(frozen=True)
class _Reply:
    rows: Ints
    neighbours: Neighbours


def load_observations(
    measured: Outcomes,
    assigned: AssignedUnits,
    graph: Graph | None,
    settings: AnalysisSettings,
    *,
    with_chances: bool,
    with_outsiders: bool,
) -> tuple[Shards[Observations], GraphLink | None]:
    """The observations are kept. `with_chances` finds those of the exposures that happened."""
    with_design = assigned.has_few_clusters or not is_plain(assigned, settings)
    nodes, count = assigned.with_newcomers(with_design=with_design), sum(assigned.node_counts)
    spread = assigned.stratification.spread if assigned.stratification else 0
    observe = partial(_observations, shares=assigned.plan.chances, spread=spread)
    if measured.switchback:
        nodes = nodes.withColumn("spell", F.col("id"))
    if graph is None:
        tables = _cut_into_blocks(nodes, measured, 1 + count // NODES_PER_BLOCK, spread)
        return tables.map(observe).keep(), None

    actual, numbers = _number_units(assigned, graph)
    unit = F.when(F.col("is_newcomer"), NEWCOMER).otherwise(F.col("number"))
    nodes = nodes.join(numbers, "unit", "left").withColumn("number", unit.cast("int"))
    if with_outsiders:
        nodes, count = _add_outsiders(nodes, graph, len(actual.unit_arms)), graph.counts.nodes
        if assigned.others is not None:
            nodes = join_on_id(nodes, assigned.others, "left_anti")
    rows = nodes = with_codes(nodes, graph.randomised.codebook)
    if not (with_arms := has_arms(graph)):
        require_sides(assigned, measured, graph)
        rows = with_codes(graph.measured.vertices, graph.measured.codebook)
        count = graph.measured.counts.nodes
    parts = max(1 + count // NODES_PER_BLOCK, 2 * graph.counts.edges // _ARCS_PER_BLOCK)
    tables = _cut_into_blocks(rows, measured, parts, spread)
    blocks = tables.map(lambda table: (observe(table), _coded(table))).keep()
    coded = blocks.map(lambda block: block[1])
    # Only where the randomised nodes are not the measured ones does a second table cross.
    randomised = coded if with_arms else to_tables(nodes.select("code", "number")).map(_coded)
    unit_of, overlap = _find_units(graph, randomised, assigned)
    is_sample = with_outsiders or assigned.plan.traffic.share < 1 or assigned.others is not None
    report_mismatch(overlap, is_sample=is_sample)
    link = GraphLink(graph.engine.share(actual), overlap, with_arms)
    observed = _add_neighbours(blocks, graph, unit_of, link, settings, with_chances).keep()
    observed.compute()
    for each in (blocks, unit_of):
        if isinstance(each, Shards):
            each.release()
    return observed, link


def is_plain(assigned: AssignedUnits, settings: AnalysisSettings) -> bool:
    """Whether all nodes count alike, and the arms are compared as wholes."""
    return assigned.chances is None and settings.sample_weight is None


def _add_outsiders(nodes: DataFrame, graph: Graph, unit: int) -> DataFrame:
    """The graph's other nodes. Each is a cluster by itself, which only spreads them over blocks."""
    others = join_on_id(graph.vertices.select("id"), nodes.select("id"), "left_anti")
    fixed = {"arm": 0, "number": unit, "is_outside": True}
    others = others.withColumns(
        {"cluster": F.col("id").cast("string")} | {name: F.lit(v) for name, v in fixed.items()}
    )
    nodes = nodes.withColumn("id", F.col("id").cast(others.schema["id"].dataType))
    return nodes.unionByName(others, allowMissingColumns=True)


def _cut_into_blocks(
    nodes: DataFrame, measured: Outcomes, parts: int, spread: int
) -> Shards[pa.Table]:
    """A stratum stays whole too, unless its number is below `spread`."""
    outcomes = measured.table
    rows = join_on_id(nodes.drop("unit"), outcomes.withColumn("has_row", F.lit(True)), "left")
    zeroed = [f"v{at}" for at, m in enumerate(measured.measures.columns) if m.is_zero_if_missing]
    if zeroed:
        rows = rows.withColumns({name: F.coalesce(name, F.lit(0.0)) for name in zeroed})
    order = [F.col(name).cast("string") for name in ("cluster", "id") if name in rows.columns]
    whole = order[0]
    if STRATUM in rows.columns:
        whole = F.when(F.col(STRATUM) >= spread, F.col(STRATUM).cast("string")).otherwise(whole)
    return engine_of(rows).to_parts(rows, F.pmod(F.xxhash64(whole), F.lit(parts)), parts, order)


def _observations(table: pa.Table, shares: Floats, spread: int) -> Observations:
    present, strata = table.column_names, None

    def flags(name: str) -> Flags:
        return (
            table[name].fill_null(False).to_numpy()
            if name in present
            else np.zeros(len(table), bool)
        )

    clusters, arms = np.arange(len(table)), None
    if "arm" in present:
        clusters = table["cluster"].combine_chunks().dictionary_encode().indices.to_numpy()
        arms = table["arm"].to_numpy()
    if STRATUM in present:  # newcomers in new clusters have none, and are taken as one
        numbers = table[STRATUM].fill_null(2**62).to_numpy()
        local = spread + np.unique(numbers, return_inverse=True)[1]
        strata = np.where(flags("is_outside"), -1, np.where(numbers < spread, numbers, local))
    return Observations(
        clusters,
        arms,
        flags("is_alone"),
        flags("has_row"),
        flags("is_newcomer"),
        flags("is_outside"),
        np.column_stack([table[name].to_numpy() for name in present if name[1:].isdecimal()]),
        table["block"].fill_null(-1).to_numpy() if "block" in present else None,
        chances=_chances_in(table, shares),
        strata=strata,
        saturations=table[SATURATION].fill_null(0.0).to_numpy() if SATURATION in present else None,
        spells=table["spell"].to_numpy() if "spell" in present else None,
    )


def _chances_in(table: pa.Table, shares: Floats) -> Floats | None:
    if "chance0" not in table.column_names:
        return None
    columns = (table[f"chance{arm}"].fill_null(share) for arm, share in enumerate(shares))
    return np.column_stack([column.to_numpy() for column in columns])


def _coded(table: pa.Table) -> _Coded:
    rows = np.flatnonzero(table["code"].is_valid().to_numpy())
    units = table["number"].to_numpy() if "number" in table.column_names else None
    return _Coded(rows, table["code"].drop_null().to_numpy(), units)


def _number_units(assigned: AssignedUnits, graph: Graph) -> tuple[UnitAssignment, DataFrame]:
    """The units' arms, and a table of (unit, number)."""
    count = sum(assigned.unit_counts) + min(graph.counts.nodes, limits.MOST_ON_DRIVER)
    held, collected = _BYTES_HELD * count, _BYTES_COLLECTED * count
    require_driver_room(graph.engine, "Analysing this graph", held=held, collected=collected)
    has_stages = SATURATION in assigned.units.columns
    unwanted = "is_alone", "size", STRATUM, *["cluster"] * (not has_stages)
    units = to_driver(assigned.units.drop(*unwanted)).sort_by("unit")
    numbers = pa.table({"unit": units["unit"], "number": np.arange(len(units), dtype=np.int32)})
    blocks, plan = units["block"].fill_null(-1).to_numpy(), assigned.plan
    if has_stages:
        clusters = pc.rank(units["cluster"], tiebreaker="dense").to_numpy()
        stage = FirstStage.of(clusters, units[SATURATION].to_numpy())
        mechanism = plan.mechanism(blocks, first_stage=stage)
    else:
        mechanism = plan.mechanism(blocks, _chances_in(units, plan.chances))
    actual = UnitAssignment(units["arm"].to_numpy().astype(np.int16), mechanism)
    return actual, graph.engine.from_driver(numbers)


def _find_units(
    graph: Graph, randomised: Shards[_Coded], assigned: AssignedUnits
) -> tuple[PerNode, Overlap]:
    """The unit of each node of the graph, as `gather` takes it."""
    outside, pieces = sum(assigned.unit_counts), randomised.map(_codes_and_units)
    unit_of: PerNode = column_by_code(graph, pieces, np.int32(outside)).keep()
    inside, newcomers = reduce_nodes(
        lambda units: np.array([((units >= 0) & (units < outside)).sum(), (units < 0).sum()]),
        unit_of,
    ).tolist()
    overlap = Overlap(inside, graph.randomised.counts.nodes - newcomers, sum(assigned.node_counts))
    return on_driver(unit_of) if graph.counts.nodes <= limits.MOST_ON_DRIVER else unit_of, overlap


def _codes_and_units(coded: _Coded) -> tuple[Ints, Ints]:
    assert coded.units is not None
    return coded.codes, coded.units[coded.rows]


def _add_neighbours(
    blocks: Shards[tuple[Observations, _Coded]],
    graph: Graph,
    unit_of: PerNode,
    link: GraphLink,
    settings: AnalysisSettings,
    with_chances: bool,
) -> Shards[Observations]:
    q, seed, shared, with_arms = settings.q, settings.seed, link.shared, link.has_arms
    units = len(shared.value.unit_arms)

    def describe(arcs: Arcs, addresses: Ints) -> tuple[_Reply, Ints]:
        near, (unit_arms, mechanism) = Neighbours.of(arcs, units, q), shared.value
        if with_chances:
            near = near.with_chances(mechanism, seed, near.find_exposed(unit_arms)[0])
        # A user without an edge is out of every arm's reach, and is left out.
        parts = np.where(with_arms | (arcs.block.degrees > 0), addresses >> 32, -1)
        return _Reply(addresses & (2**32 - 1), near), parts

    def join(
        held: list[tuple[Observations, _Coded]], replies: list[_Reply]
    ) -> Iterator[Observations]:
        for block, coded in held:
            if coded.units is not None:  # assigned nodes that the graph lacks have no neighbours
                answered = np.concatenate([coded.rows[:0], *(reply.rows for reply in replies)])
                rows = np.delete(np.arange(len(coded.units)), answered)
                homes = np.where(coded.units[rows] == NEWCOMER, np.int32(units), coded.units[rows])
                alone = Arcs(
                    Block.without_edges(0, rows), homes, homes[:0], without_steps(homes, units)
                )
                replies = [*replies, describe(alone, rows)[0]]
            if replies:
                joined = stack_rows(replies)
                joined = take_rows(joined, np.argsort(joined.rows))
                yield replace(take_rows(block, joined.rows), neighbours=joined.neighbours)

    addresses = blocks.map_parts(
        lambda part, held: [(coded.codes, part << 32 | coded.rows) for _, coded in held]
    )
    address_of = column_by_code(graph, addresses, np.int64(-1))
    replies = gather(graph, unit_of, units, address_of, describe, blocks.parts)
    listed = blocks.map_parts(lambda _, held: [list(held)])
    return listed.zip(replies).flat_map(lambda pair: join(*pair))
