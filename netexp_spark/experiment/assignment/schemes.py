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
from dataclasses import dataclass, replace
from itertools import accumulate

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.engine.frames import materialise, with_position
from netexp_spark.experiment.assignment.arms import Arms, block_size
from netexp_spark.experiment.assignment.settings import TWO_LEVEL, Randomisation
from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_SIZE_BAND = 1.25  # with a baseline, sizes within this factor count as equal


@dataclass(frozen=True)
class Assignment:
    nodes: DataFrame  # (id, cluster, arm), and under two-level also `level`
    clusters: DataFrame  # (cluster, size, arm), where a cluster randomised by node has no arm
    blocks: DataFrame | None  # (cluster, block), if a baseline set them

    @property
    def tables(self) -> dict[str, DataFrame]:
        return {"assignment": self.nodes} | ({} if self.blocks is None else {"blocks": self.blocks})


@dataclass(frozen=True)
class ArmSize:
    share: float  # as asked for
    clusters: int
    nodes: int


def draw(salt: str, label: Column) -> Column:
    """In Python: `int(sha256(f"{salt}:{label}").hexdigest()[:13], 16) / 16**13`."""
    digest = F.sha2(F.concat(F.lit(f"{salt}:"), label.cast("string")), 256)
    return F.conv(F.substring(digest, 1, 13), 16, 10).cast("long") / float(16**13)


def randomise(members: DataFrame, how: Randomisation, baseline: DataFrame | None) -> Assignment:
    """Assign the clusters of (id, cluster). `baseline` is (id, v0), to balance the blocks on."""
    clusters = members.groupBy("cluster").agg(F.count("*").alias("size"))
    is_balanced = baseline is not None and how.scheme in ("blocked", TWO_LEVEL)
    if baseline is not None and is_balanced:
        clusters = _with_baseline(members, baseline)
    elif baseline is not None:
        progress.warn(f"The {how.scheme} scheme has no blocks to balance on the baseline.")
    if how.scheme == TWO_LEVEL:
        levels = Randomisation(f"{how.salt}:level", {"cluster": 0.5, "node": 0.5}, "blocked")
        whole = (
            _assign_clusters(clusters, levels).where("arm = 'cluster'").select(*clusters.columns)
        )
        with_arms = _assign_clusters(whole, replace(how, scheme="blocked")).select(
            "cluster", "arm", "block"
        )
        with_arms = materialise(clusters.join(with_arms, "cluster", "left"))
    else:
        with_arms = materialise(_assign_clusters(clusters, how))

    nodes = members.join(with_arms, "cluster", "inner").select("id", "cluster", "arm")
    if how.scheme == TWO_LEVEL:
        own_arm = _arm_at(draw(f"{how.salt}:node", F.col("id")), how.arms)
        level = F.when(F.col("arm").isNull(), "node").otherwise("cluster").alias("level")
        nodes = nodes.select("id", "cluster", F.coalesce("arm", own_arm).alias("arm"), level)
    blocks = with_arms.select("cluster", "block").dropna() if is_balanced else None
    return Assignment(nodes, with_arms.select("cluster", "size", "arm"), blocks)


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
    """The arms of a few clusters."""
    rows = assignment.clusters.where(F.col("cluster").isin(*clusters)).collect()
    arms = {row.cluster: row.arm for row in rows}
    return [arms[cluster] for cluster in clusters]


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


def _assign_clusters(clusters: DataFrame, how: Randomisation) -> DataFrame:
    """Add the columns `point` and `arm`, and under the blocked scheme `block`."""
    label = F.col("cluster").cast("string")
    point = own_draw = draw(how.salt, label)
    if how.scheme == "complete":
        clusters, count = with_position(clusters, "place", own_draw, label)
        point = (F.col("place") + draw(f"{how.salt}:block", F.lit(0))) / count
    if how.scheme == "blocked":
        clusters, block = with_blocks(clusters, how.arms), Window.partitionBy("block")
        place = F.row_number().over(block.orderBy(own_draw, label)) - 1
        point = (place + draw(f"{how.salt}:block", F.col("block"))) / F.count("*").over(block)
    return clusters.withColumn("point", point).withColumn("arm", _arm_at(F.col("point"), how.arms))


def _arm_at(point: Column, arms: Arms) -> Column:
    upper_ends = F.array(*map(F.lit, list(accumulate(arms.values()))[:-1]))
    return F.get(F.array(*map(F.lit, arms)), F.size(F.filter(upper_ends, lambda end: end <= point)))
