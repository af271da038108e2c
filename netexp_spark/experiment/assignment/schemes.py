"""The schemes that assign whole clusters to arms, from a hash that a serving system can repeat.

A draw is a hash of the salt and a label, as a number from 0 up to 1. Every scheme gives each
cluster a point that is uniform in that range. The arms divide the range by their shares, and the
cluster gets the arm that holds its point. So each has exactly the stated chance of each arm.

    bernoulli   the point is the cluster's own draw
    complete    clusters are sorted by draw, and the point is (place + offset) / their number,
                where the offset is one more draw
    blocked     the same, inside each block of clusters of similar size
    two-level   half of the clusters as in blocked, and each node of the rest by its own draw
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.engine.frames import materialise, with_position
from netexp_spark.experiment.assignment.arms import Arms, block_size
from netexp_spark.experiment.assignment.intervals import ArmInterval, in_order
from netexp_spark.experiment.assignment.plan import Plan
from netexp_spark.experiment.assignment.settings import BLOCKED_SCHEMES, TWO_LEVEL
from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.remembering import remember

JOINED_LATER = "joined_later"  # the column that marks the newcomers to a running experiment
_SIZE_BAND = 1.25  # with a baseline, sizes within this factor count as equal


@dataclass(frozen=True)
class Assignment:
    """The arms that a plan gave."""

    nodes: DataFrame  # (id, cluster, arm), then `level` under two-level, and any `joined_later`
    clusters: DataFrame  # (cluster, size, arm), where a cluster randomised by node has no arm
    plan: Plan = field(repr=False)
    members: DataFrame = field(repr=False)  # (id, cluster), also of the rest of any layer
    points: DataFrame = field(repr=False)  # (cluster, size, block, point, arm)
    changes: dict[str, Any] | None = None  # since the run that it continues
    is_designed: bool = False  # by `design`, at the shares that the experiment is to reach

    @property
    def blocks(self) -> DataFrame | None:
        """(cluster, block), if a baseline set them."""
        return None if self.plan.intervals else self.plan.blocks

    @property
    def tables(self) -> dict[str, DataFrame]:
        """Those that a run folder needs, to be analysed and continued."""
        tables = {
            "assignment": self.nodes,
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


def draw(salt: str, label: Column) -> Column:
    """In Python: `int(sha256(f"{salt}:{label}").hexdigest()[:13], 16) / 16**13`."""
    digest = F.sha2(F.concat(F.lit(f"{salt}:"), label.cast("string")), 256)
    return F.conv(F.substring(digest, 1, 13), 16, 10).cast("long") / float(16**13)


def randomise(members: DataFrame, plan: Plan, baseline: DataFrame | None) -> Assignment:
    """Assign the clusters of (id, cluster). `baseline` is (id, v0), to balance the blocks on."""
    taking_part = in_traffic(members, plan)
    if plan.layer and taking_part.isEmpty():
        raise InputError(
            f"No cluster lies in --traffic {plan.traffic}. Widen it, or use more clusters."
        )
    clusters = taking_part.groupBy("cluster").agg(F.count("*").alias("size"))
    if baseline is None or plan.scheme not in BLOCKED_SCHEMES:
        return assemble(members, draw_points(clusters, plan), plan)
    made = assemble(members, draw_points(_with_baseline(taking_part, baseline), plan), plan)
    return made.with_plan(blocks=made.points.select("cluster", "block").dropna())


def in_traffic(members: DataFrame, plan: Plan) -> DataFrame:
    """The rows whose cluster lies in the experiment's part of its layer."""
    if plan.layer is None:
        return members
    position = draw(plan.layer, F.col("cluster"))
    return members.where((position >= plan.traffic.low) & (position < plan.traffic.high))


def draw_points(clusters: DataFrame, plan: Plan) -> DataFrame:
    """Add `block` and `point` to (cluster, size). One that is randomised by node has neither."""
    if plan.blocks is not None:
        # Under two-level, these are the clusters that are randomised whole.
        label = F.col("cluster").cast(clusters.schema["cluster"].dataType)
        blocks = plan.blocks.withColumn("cluster", label)
        whole = _with_points(
            clusters.join(blocks, "cluster", "inner"), replace(plan, scheme="blocked")
        )
    elif plan.scheme == TWO_LEVEL:
        levels = Plan({"cluster": 0.5, "node": 0.5}, "blocked", f"{plan.salt}:level")
        chosen = (
            _with_points(clusters, levels).where(F.col("point") < 0.5).select(*clusters.columns)
        )
        whole = _with_points(chosen, replace(plan, scheme="blocked"))
    else:
        return _with_points(clusters, plan)
    return clusters.join(whole.select("cluster", "block", "point"), "cluster", "left")


def assemble(members: DataFrame, points: DataFrame, plan: Plan) -> Assignment:
    """Give every cluster in `points` the arm that holds its point, and its members that arm."""
    arm = F.when(F.col("point").isNotNull(), _arm_at(F.col("point"), plan.arm_intervals))
    points = materialise(points.select("cluster", "size", "block", "point", arm.alias("arm")))
    columns = [F.col("id"), F.col("cluster"), F.col("arm")]
    if plan.scheme == TWO_LEVEL:
        own_arm = _arm_at(draw(f"{plan.salt}:node", F.col("id")), plan.arm_intervals)
        level = F.when(F.col("arm").isNull(), "node").otherwise("cluster").alias("level")
        columns[2:] = F.coalesce("arm", own_arm).alias("arm"), level
    nodes = members.join(points, "cluster", "inner").select(*columns, *members.columns[2:])
    if plan.intervals:
        plan = replace(plan, blocks=points.select("cluster", "block"))
    return Assignment(nodes, points.select("cluster", "size", "arm"), plan, members, points)


def with_blocks(clusters: DataFrame, arms: Arms) -> DataFrame:
    """Add the column `block` to (cluster, size). With a column `baseline`, blocks follow it too."""
    order = [F.desc("size")]
    if "baseline" in clusters.columns:
        band = F.floor(F.ln("size") / math.log(_SIZE_BAND))
        clusters = clusters.withColumn("band", band)
        order = [F.desc("band"), F.col("baseline"), *order]
    # Ties are ordered without the salt: ordering them by draw would tie arms to sizes.
    ranked, _ = with_position(
        clusters, "rank", *order, F.sha2(F.col("cluster").cast("string"), 256)
    )
    return ranked.withColumn("block", F.expr(f"rank div {block_size(arms)}")).drop("rank", "band")


def arm_sizes(assignment: Assignment, arms: Arms) -> dict[str, ArmSize]:
    clusters, nodes = (
        {row.arm: row["count"] for row in table.groupBy("arm").count().collect()}
        for table in (assignment.clusters, assignment.nodes)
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


def _with_points(clusters: DataFrame, plan: Plan) -> DataFrame:
    """Add `point` and `block`, which is null for a cluster that is drawn by itself."""
    label = F.col("cluster").cast("string")
    own_draw = draw(plan.salt, label)
    if plan.scheme == "bernoulli":
        return clusters.withColumns({"block": F.lit(None).cast("long"), "point": own_draw})
    if plan.scheme == "complete":
        clusters, count = with_position(clusters, "place", own_draw, label)
        point = (F.col("place") + draw(f"{plan.salt}:block", F.lit(0))) / count
        return clusters.withColumns({"block": F.lit(0).cast("long"), "point": point})
    if "block" not in clusters.columns:
        clusters = with_blocks(clusters, plan.arms)
    block = Window.partitionBy("block")
    place = F.row_number().over(block.orderBy(own_draw, label)) - 1
    point = (place + draw(f"{plan.salt}:block", F.col("block"))) / F.count("*").over(block)
    return clusters.withColumn("point", point)


def _arm_at(point: Column, intervals: Sequence[ArmInterval]) -> Column:
    ordered = in_order(intervals)
    borders = F.array(*(F.lit(interval.low) for interval in ordered[1:]))
    arms = F.array(*(F.lit(interval.arm) for interval in ordered))
    return F.get(arms, F.size(F.filter(borders, lambda border: border <= point)))
