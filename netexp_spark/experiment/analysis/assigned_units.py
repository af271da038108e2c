"""An assignment as `analyze` needs it: checked, with its arms numbered and its units counted.

A unit is what was randomised: a cluster, or under `two-level` perhaps a single node.
"""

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
from netexp_spark.experiment.assignment.assignment import JOINED_LATER
from netexp_spark.experiment.estimation.cells import MOST_CELLS
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.graph.ids import require_unique_ids
from netexp_spark.runtime.arrays import Ints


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
    units: DataFrame  # (unit, cluster, arm, is_alone, size, block)
    plan: Plan  # to replay, with the control first
    planned_shares: dict[str, float]  # the plan's, or equal ones if those are unknown
    assumed: dict[str, str]  # what was not known of the plan, by the option that would say it
    sizes: UnitSizes
    split_clusters: int  # those that should have one arm and have more
    has_few_clusters: bool = False  # so few were drawn whole that each can be replayed by itself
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

    def release(self) -> None:
        release(self.nodes, *[self.units] * self.sizes.has_blocks)

    def with_newcomers(self) -> DataFrame:
        """`nodes`, with `is_newcomer`. If there are few clusters, each has its `block` too."""
        nodes = self.nodes.withColumn("is_newcomer", F.lit(False))
        if self.has_few_clusters and self.sizes.has_blocks:
            nodes = nodes.join(self.units.select("unit", "block").dropna(), "unit", "left")
        if self.newcomers is None:
            return nodes
        newcomers = self.newcomers.withColumn("is_newcomer", F.lit(True))
        return nodes.unionByName(newcomers, allowMissingColumns=True)


def read_units(
    assignment: DataFrame, known: Plan | None, settings: AnalysisSettings
) -> AssignedUnits:
    """`assignment` is (id, arm), and any of `cluster`, `level` and `joined_later`."""
    present = assignment.columns
    is_newcomer = F.lit(False)
    if JOINED_LATER in present:
        is_newcomer = F.lower(F.col(JOINED_LATER).cast("string")).isin("true", "t", "yes", "y", "1")
    table = assignment.select(
        "id",
        F.col("cluster" if "cluster" in present else "id").cast("string").alias("cluster"),
        F.col("arm").cast("string").alias("arm"),
        is_newcomer.alias(JOINED_LATER),
        *{"level"}.intersection(present),
    )
    table = _without_repeats(table)
    found = sorted(row.arm for row in table.select("arm").distinct().limit(MOST_ARMS + 1).collect())
    plan = state_plan(known, assignment, found, settings)
    table = _with_units(table, plan)
    nodes = materialise(table.where(~F.col(JOINED_LATER)).drop(JOINED_LATER))
    units, planned_shares = _count_by_unit(nodes), plan.arms
    whole = units.where("not is_alone").groupBy("cluster")
    clusters = whole.agg(F.sum("size").alias("size"), F.count("*").alias("arms"))
    count, split = clusters.agg(F.count("*"), F.count_if(F.col("arms") > 1)).collect()[0]
    if (blocks := plan.find_blocks(clusters.drop("arms"))) is None:
        units = units.withColumn("block", F.lit(None).cast("long"))
    else:
        block = F.when(~F.col("is_alone"), F.col("block"))
        units = materialise(units.join(blocks, "cluster", "left").withColumn("block", block))
    sizes = UnitSizes.of(units, len(plan.arms), has_blocks=blocks is not None)
    assumed = {} if known else list_assumptions(plan, present, settings)
    if "arms" in assumed:
        plan = with_likely_shares(plan, sizes.units_by_arm)
    made = AssignedUnits(
        nodes, units, plan, planned_shares, assumed, sizes, int(split), count <= MOST_CELLS
    )
    if JOINED_LATER in present:
        newcomers = table.where(F.col(JOINED_LATER)).drop(JOINED_LATER)
        arrived = UnitSizes.of(_count_by_unit(newcomers), len(plan.arms), has_blocks=False)
        if len(arrived.counts):
            return replace(made, newcomers=newcomers, newcomer_sizes=arrived)
    return made


def _count_by_unit(nodes: DataFrame) -> DataFrame:
    return nodes.groupBy("unit", "cluster", "arm", "is_alone").agg(F.count("*").alias("size"))


def _without_repeats(table: DataFrame) -> DataFrame:
    """A log of exposures repeats each node's arm, and serves if it never changes."""
    rows, ids = table.agg(F.count("*"), F.count_distinct("id")).collect()[0]
    if rows > ids:
        table = materialise(table.distinct())
        remedy = "Its rows differ in the arm or the cluster. Give each node one, or leave it out."
        require_unique_ids(table, "assignment", remedy=remedy)
    return table


def _with_units(table: DataFrame, plan: Plan) -> DataFrame:
    is_alone = F.lit(False)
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
        "id", "cluster", unit.alias("unit"), number.alias("arm"), "is_alone", JOINED_LATER
    )
