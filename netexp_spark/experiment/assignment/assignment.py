"""The arms that a plan gives to some clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows, materialise
from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.plan.arms import Arms
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.strata import find_strata
from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.remembering import remember

JOINED_LATER = "joined_later"  # the column that marks the newcomers to a running experiment


@dataclass(frozen=True)
class Assignment:
    """The arms that a plan gave. A switchback has those in its `schedule`, and nowhere else."""

    nodes: DataFrame  # (id, cluster, arm), and any `level`, `saturation`, `stratum`, `joined_later`
    clusters: DataFrame  # (cluster, size, arm), where a cluster randomised by node has no arm
    plan: Plan = field(repr=False)
    members: DataFrame = field(repr=False)  # (id, cluster), also of the rest of any layer
    points: DataFrame = field(repr=False)  # (cluster, size, block, point, arm)
    changes: dict[str, Any] | None = None  # since the run that it continues
    is_designed: bool = False  # by `design`, at the shares that the experiment is to reach

    @property
    def blocks(self) -> DataFrame | None:
        """(cluster, block) and any `stratum`, if a baseline or strata set them."""
        return None if self.plan.intervals else self.plan.blocks

    @property
    def schedule(self) -> DataFrame | None:
        """(cluster, period, start, end, arm), from which `recall` can get this back."""
        if self.plan.timetable is None:
            return None
        labels, schedule = self.plan.schedule
        table = engine_of(self.nodes).from_driver(schedule.as_table(labels, list(self.plan.arms)))
        return remember(table, self, self.plan)

    @property
    def tables(self) -> dict[str, DataFrame]:
        """Those that a run folder needs, to be analysed and continued."""
        tables = {
            "assignment": self.nodes,
            "schedule": self.schedule,
            "blocks": self.blocks,
            "points": self.points if self.plan.intervals else None,
            "clusters": self.members if self.plan.layer else None,
        }
        return {name: table for name, table in tables.items() if table is not None}

    def remembering_table(self) -> DataFrame:
        """`nodes`, from which `recall` can get this and its plan back."""
        return remember(self.nodes.select("*"), self, self.plan)

    def with_plan(self, **changes: Any) -> "Assignment":
        return replace(self, plan=replace(self.plan, **changes))


@dataclass(frozen=True)
class ArmSize:
    share: float  # as asked for
    clusters: int
    nodes: int


def randomise(
    members: DataFrame, plan: Plan, baseline: DataFrame | None, columns: DataFrame | None = None
) -> Assignment:
    """Assign the clusters of (id, cluster).

    `baseline` is (id, v0), to balance the blocks on. `columns` has the nodes' values for any
    strata.
    """
    taking_part = plan.in_traffic(members)
    if plan.layer and taking_part.isEmpty():
        raise InputError(
            f"No cluster lies in --traffic {plan.traffic}. Widen it, or use more clusters."
        )
    clusters = taking_part.groupBy("cluster").agg(F.count("*").alias("size"))
    if plan.timetable:
        plan.timetable.require_room(count_rows(clusters))
    baseline = baseline if plan.takes_baseline else None
    if baseline is not None:
        clusters = _with_baseline(taking_part, baseline)
    if columns is not None:
        clusters = clusters.join(find_strata(taking_part, columns), "cluster", "inner")
    made = assemble(members, plan.draw_points(clusters), plan)
    if baseline is None and columns is None:
        return made
    return made.with_plan(blocks=made.points.select(*plan.block_columns).dropna(subset="block"))


def assemble(members: DataFrame, points: DataFrame, plan: Plan) -> Assignment:
    """Give every cluster in `points` the arm that holds its point, and its members that arm."""
    points = materialise(plan.give_clusters_arms(points))
    if plan.intervals or plan.timetable:
        plan = replace(plan, blocks=points.select(*plan.block_columns))
    nodes, clusters = plan.give_nodes_arms(members, points), points.select("cluster", "size", "arm")
    if plan.timetable:
        nodes, clusters = nodes.drop("arm", JOINED_LATER), clusters.drop("arm")
    return Assignment(nodes, clusters, plan, members, points)


def arm_sizes(assignment: Assignment, arms: Arms) -> dict[str, ArmSize]:
    with_arms = assignment.clusters
    if assignment.plan.saturations:  # a cluster then counts for each arm that it has
        with_arms = assignment.nodes.select("cluster", "arm").distinct()
    clusters, nodes = (
        {row.arm: row["count"] for row in table.groupBy("arm").count().collect()}
        for table in (with_arms, assignment.nodes)
    )
    sizes = {
        arm: ArmSize(share, clusters.get(arm, 0), nodes.get(arm, 0)) for arm, share in arms.items()
    }
    for arm, size in sizes.items():
        if size.clusters < 2:
            progress.warn(
                f"The arm {arm!r} has {'only one cluster' if size.clusters else 'no cluster'}, and "
                "an error bar needs at least two. Use more clusters, or give it a larger share."
            )
    return sizes


def arms_of(assignment: Assignment, clusters: Sequence[int]) -> list[str]:
    """The arms of a few clusters. One that is outside the experiment's traffic has ""."""
    rows = assignment.clusters.where(F.col("cluster").isin(*clusters)).collect()
    arms = {row.cluster: row.arm for row in rows}
    return [arms.get(cluster, "") for cluster in clusters]


def size_counts(assignment: Assignment) -> dict[int, int]:
    """How many clusters there are of each size."""
    return dict(map(tuple, assignment.clusters.groupBy("size").count().collect()))


def _with_baseline(members: DataFrame, baseline: DataFrame) -> DataFrame:
    """(cluster, size, baseline), with each cluster's mean baseline.

    The values are rounded to whole steps first. A sum of floats depends on its order, so it could
    put two clusters in different blocks on different runs.
    """
    values = join_on_id(members, baseline, "left")
    least, greatest = values.agg(F.min("v0"), F.max("v0")).collect()[0]
    if least is None:
        raise InputError("No node of the clusters has a value in the baseline. Check its ids.")
    steps = F.floor((F.col("v0") - least) / ((greatest - least) or 1.0) * 2**31)
    mean = F.try_divide(F.sum(steps), F.count(steps))
    return values.groupBy("cluster").agg(F.count("*").alias("size"), mean.alias("baseline"))
