"""An assignment as `analyze` needs it: checked, with its arms numbered and its units counted.

A unit is what was randomised: a cluster, or in a two-level or saturation design a single node.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.engine.frames import materialise, release
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.stated_plan import (
    MOST_ARMS,
    list_assumptions,
    state_plan,
    with_likely_shares,
)
from netexp_spark.experiment.analysis.unit_chances import (
    PROBABILITY,
    UnitChances,
    add_chances,
    list_design_columns,
    require_one_for_each_cluster,
)
from netexp_spark.experiment.assignment.assignment import JOINED_LATER
from netexp_spark.experiment.estimation.cells import MOST_CELLS
from netexp_spark.experiment.estimation.trial import Stratification
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.saturations import SATURATION
from netexp_spark.experiment.plan.strata import STRATUM
from netexp_spark.graph.ids import require_unique_ids
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError

_STATED = (STRATUM, PROBABILITY, SATURATION)


@dataclass(frozen=True)
class UnitSizes:
    """How many units there are of each kind: its arm, its size, and its block's nodes and units."""

    arms: Ints
    sizes: Ints
    block_nodes: Ints
    block_units: Ints
    counts: Ints
    arm_count: int
    has_blocks: bool = True

    @classmethod
    def of(cls, units: DataFrame, arm_count: int, *, has_blocks: bool) -> "UnitSizes":
        """A unit without a block counts as one by itself."""
        nodes, members = F.col("size"), F.lit(1)
        if has_blocks:
            totals = units.groupBy("block").agg(
                F.sum("size").alias("nodes"), F.count("*").alias("units")
            )
            units = units.join(totals, "block", "left")
            nodes, members = F.coalesce("nodes", nodes), F.coalesce("units", members)
        kinds = units.select("arm", "size", nodes.alias("nodes"), members.alias("units"))
        rows = sorted(map(tuple, kinds.groupBy(*kinds.columns).count().collect()))
        arms, sizes, block_nodes, block_units, counts = np.array(rows, np.int64).reshape(-1, 5).T
        return cls(arms, sizes, block_nodes, block_units, counts, arm_count, has_blocks)

    @property
    def nodes_by_arm(self) -> list[int]:
        return self._by_arm(self.sizes * self.counts)

    @property
    def units_by_arm(self) -> list[int]:
        return self._by_arm(self.counts)

    @property
    def effective_units(self) -> float:
        return float(sum(self.nodes_by_arm) ** 2 / (self.counts @ self.sizes.astype(float) ** 2))

    def _by_arm(self, values: Ints) -> list[int]:
        return [int(values[self.arms == arm].sum()) for arm in range(self.arm_count)]


@dataclass(frozen=True)
class AssignedUnits:
    # (id, cluster, unit, arm, is_alone). Arms count from 0, the control. A node is alone if it was
    # randomised by itself.
    nodes: DataFrame
    units: DataFrame  # (unit, cluster, arm, is_alone, size, block), and those of `add_chances`
    plan: Plan  # to replay, with the control first
    planned_shares: dict[str, float]  # the plan's, or equal ones if those are unknown
    assumed: dict[str, str]  # what was not known of the plan, by the option that would say it
    sizes: UnitSizes
    split_clusters: int  # those that should have one arm and have more
    has_few_clusters: bool = False  # so few were drawn whole that each can be replayed by itself
    chances: UnitChances | None = None  # if they differ between the units, or there are strata
    others: DataFrame | None = None  # (id) of the nodes in the arms that are not compared
    newcomers: DataFrame | None = None  # as `nodes`. Nothing above counts them.
    newcomer_sizes: UnitSizes | None = None

    @property
    def arms(self) -> list[str]:
        return list(self.plan.arms)

    @property
    def node_counts(self) -> list[int]:
        return self.sizes.nodes_by_arm

    @property
    def unit_counts(self) -> list[int]:
        return self.sizes.units_by_arm

    @property
    def stratification(self) -> Stratification | None:
        return self.chances.stratification if self.chances else None

    def release(self) -> None:
        release(self.nodes, *[self.units] * (self.sizes.has_blocks or self.chances is not None))

    def with_newcomers(self, *, with_design: bool) -> DataFrame:
        """`nodes`, with `is_newcomer`. `with_design` adds how each one's unit was drawn."""
        nodes = self.nodes.withColumn("is_newcomer", F.lit(False))
        if self.newcomers is not None:
            nodes = nodes.unionByName(self.newcomers.withColumn("is_newcomer", F.lit(True)))
        if not with_design or not (self.sizes.has_blocks or self.chances):
            return nodes
        nodes = nodes.drop(*_STATED)
        return nodes.join(self.units.drop("cluster", "arm", "is_alone", "size"), "unit", "left")


def read_units(
    assignment: DataFrame, known: Plan | None, settings: AnalysisSettings
) -> AssignedUnits:
    """`assignment` is (id, arm), and any of `cluster`, `level`, `joined_later` and a design's."""
    present, table = assignment.columns, _without_repeats(_as_text(assignment))
    whole_plan = state_plan(known, assignment, _list_arms(table, settings.compared), settings)
    plan = whole_plan.among(settings.compared) if settings.compared else whole_plan
    if SATURATION in present and "cluster" not in present:
        raise InputError("--saturation is drawn by cluster. Name their column with --cluster.")
    for name in set(_STATED).intersection(table.columns) if "cluster" in present else ():
        require_one_for_each_cluster(table, name)
    table = _with_units(table, plan)
    drawn = table.where(~F.col(JOINED_LATER)).drop(JOINED_LATER)
    is_compared = F.col("arm") >= 0
    nodes = materialise(drawn.where(is_compared))
    others = table.where(~is_compared).select("id") if settings.compared else None
    # Blocks were cut from the clusters of every arm.
    units = _count_by_unit(drawn if settings.compared else nodes)
    units, count, split, has_blocks = _with_blocks(units, whole_plan, settings)
    units, chances = add_chances(units.where(is_compared), plan, settings)
    has_blocks |= bool(settings.strata and settings.shares)
    if has_blocks or chances:
        units = materialise(units)
    sizes = UnitSizes.of(units, len(plan.arms), has_blocks=has_blocks)
    assumed, planned_shares = {} if known else list_assumptions(plan, present, settings), plan.arms
    if "arms" in assumed or (settings.stated_design and not known):
        plan = with_likely_shares(plan, sizes.units_by_arm)
    made = AssignedUnits(
        nodes,
        units,
        plan,
        planned_shares,
        assumed,
        sizes,
        split,
        count <= MOST_CELLS,
        chances,
        others,
    )
    if JOINED_LATER in present:
        newcomers = table.where(F.col(JOINED_LATER) & is_compared).drop(JOINED_LATER)
        arrived = UnitSizes.of(_count_by_unit(newcomers), len(plan.arms), has_blocks=False)
        if len(arrived.counts):
            return replace(made, newcomers=newcomers, newcomer_sizes=arrived)
    return made


def _as_text(assignment: DataFrame) -> DataFrame:
    present, is_newcomer = assignment.columns, F.lit(False)
    if JOINED_LATER in present:
        is_newcomer = F.lower(F.col(JOINED_LATER).cast("string")).isin("true", "t", "yes", "y", "1")
    return assignment.select(
        "id",
        F.col("cluster" if "cluster" in present else "id").cast("string").alias("cluster"),
        F.col("arm").cast("string").alias("arm"),
        is_newcomer.alias(JOINED_LATER),
        *{"level"}.intersection(present),
        *list_design_columns(assignment),
    )


def _list_arms(table: DataFrame, compared: Sequence[str]) -> list[str]:
    def first_in(rows: DataFrame) -> list[str]:
        arms = rows.select("arm").distinct().orderBy("arm").limit(MOST_ARMS + 1)
        return sorted(row.arm for row in arms.collect())

    found = first_in(table.where(F.col("arm").isin(*compared)) if compared else table)
    for arm in (arm for arm in compared if arm not in found and len(found) <= MOST_ARMS):
        listed = ", ".join(map(repr, first_in(table)))
        raise InputError(f"--compare names {arm!r}, and the arms are {listed}. Choose among those.")
    return found


def _with_blocks(
    units: DataFrame, plan: Plan, settings: AnalysisSettings
) -> tuple[DataFrame, int, int, bool]:
    """Also how many clusters were to be drawn whole, how many are split, and if any has a block."""
    whole = units.where("not is_alone").groupBy("cluster")
    clusters = whole.agg(F.sum("size").alias("size"), F.count("*").alias("arms"))
    count, split = clusters.agg(F.count("*"), F.count_if(F.col("arms") > 1)).collect()[0]
    is_blockless = settings.stated_design or plan.timetable  # a schedule has its own blocks
    blocks = None if is_blockless else plan.find_blocks(clusters.drop("arms"))
    if blocks is None:
        return units.withColumn("block", F.lit(None).cast("long")), count, int(split), False
    block = F.when(~F.col("is_alone"), F.col("block"))
    return units.join(blocks, "cluster", "left").withColumn("block", block), count, int(split), True


def _count_by_unit(nodes: DataFrame) -> DataFrame:
    fixed = [name for name in nodes.columns if name != "id"]
    return nodes.groupBy(*fixed).agg(F.count("*").alias("size"))


def _without_repeats(table: DataFrame) -> DataFrame:
    """A log of exposures repeats each node's arm, and serves if it never changes."""
    rows, ids = table.agg(F.count("*"), F.count_distinct("id")).collect()[0]
    if rows > ids:
        table = materialise(table.distinct())
        remedy = "Its rows differ in the arm or the cluster. Give each node one, or leave it out."
        require_unique_ids(table, "assignment", remedy=remedy)
    return table


def _with_units(table: DataFrame, plan: Plan) -> DataFrame:
    is_alone = F.lit(SATURATION in table.columns)
    if plan.splits_clusters and "level" in table.columns:
        is_alone = F.col("level").cast("string") == "node"
    elif plan.splits_clusters:
        cluster = Window.partitionBy("cluster")
        is_alone = F.min("arm").over(cluster) != F.max("arm").over(cluster)
    table = table.withColumn("is_alone", is_alone)
    # In PySpark 3.5, F.array_position cannot look for a column's value.
    place = F.call_function("array_position", F.array(*map(F.lit, plan.arms)), F.col("arm"))
    number = place.cast("int") - 1
    member = F.when(F.col("is_alone"), F.concat(F.lit("n"), F.col("id").cast("string")))
    unit = F.concat_ws(":", number, F.coalesce(member, F.concat(F.lit("c"), "cluster")))
    return table.select(
        "id",
        "cluster",
        unit.alias("unit"),
        number.alias("arm"),
        "is_alone",
        JOINED_LATER,
        *(name for name in _STATED if name in table.columns),
    )
