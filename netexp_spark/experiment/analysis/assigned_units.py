"""An assignment as `analyze` needs it: checked, with its arms numbered and its units counted.

A unit is what was randomised: a cluster, or under `two-level` perhaps a single node.
"""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows, materialise
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.stated_plan import (
    MOST_ARMS,
    list_assumptions,
    state_plan,
    with_likely_shares,
)
from netexp_spark.experiment.assignment.plan import Plan
from netexp_spark.experiment.assignment.schemes import JOINED_LATER
from netexp_spark.experiment.assignment.settings import TWO_LEVEL
from netexp_spark.graph.ids import require_unique_ids
from netexp_spark.runtime.arrays import Ints


@dataclass(frozen=True)
class UnitSizes:
    """How many units there are of each arm and size, and whether they are single nodes."""

    arms: Ints
    sizes: Ints
    are_alone: Ints
    counts: Ints
    arm_count: int

    @classmethod
    def of(cls, nodes: DataFrame, arm_count: int) -> "UnitSizes":
        units = nodes.groupBy("arm", "unit", "is_alone").agg(F.count("*").alias("size"))
        rows = sorted(map(tuple, units.groupBy("arm", "size", "is_alone").count().collect()))
        arms, sizes, are_alone, counts = np.array(rows, np.int64).reshape(-1, 4).T
        return cls(arms, sizes, are_alone, counts, arm_count)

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
    plan: Plan  # to replay, with the control first
    planned_shares: dict[str, float]  # the plan's, or equal ones if those are unknown
    assumed: dict[str, str]  # what was not known of the plan, by the option that would say it
    sizes: UnitSizes
    split_clusters: int  # those that should have one arm and have more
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
    sizes, planned_shares = UnitSizes.of(nodes, len(plan.arms)), plan.arms
    assumed = {} if known else list_assumptions(plan, present, settings)
    if "arms" in assumed:
        plan = with_likely_shares(plan, sizes.units_by_arm)
    is_split = (F.min("arm") != F.max("arm")).alias("is_split")
    split = count_rows(
        nodes.where("not is_alone").groupBy("cluster").agg(is_split).where("is_split")
    )
    if JOINED_LATER in present:
        newcomers = table.where(F.col(JOINED_LATER)).drop(JOINED_LATER)
        if len((arrived := UnitSizes.of(newcomers, len(plan.arms))).counts):
            return AssignedUnits(
                nodes, plan, planned_shares, assumed, sizes, split, newcomers, arrived
            )
    return AssignedUnits(nodes, plan, planned_shares, assumed, sizes, split)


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
    if plan.scheme == TWO_LEVEL and "level" in table.columns:
        is_alone = F.col("level").cast("string") == "node"
    elif plan.scheme == TWO_LEVEL:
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
