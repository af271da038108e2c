"""Drawing points from a hash that a serving system can repeat, and finding the arm at a point."""

from collections.abc import Sequence
from hashlib import sha256

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.experiment.plan.intervals import ArmInterval, in_order


def draw_text(salt: str, label: object) -> float:
    return int(sha256(f"{salt}:{label}".encode()).hexdigest()[:13], 16) / float(16**13)


def draw(salt: str, label: Column) -> Column:
    """`draw_text`, in SQL."""
    digest = F.sha2(F.concat(F.lit(f"{salt}:"), label.cast("string")), 256)
    return F.conv(F.substring(digest, 1, 13), 16, 10).cast("long") / float(16**13)


def draw_within_blocks(clusters: DataFrame, salt: str) -> DataFrame:
    """Add `point` to clusters that have a `block`.

    A block's clusters are sorted by their draws. The point is (place + offset) / their number,
    where the offset is one more draw. Each block is held by one task.
    """
    label, block = F.col("cluster").cast("string"), Window.partitionBy("block")
    place = F.row_number().over(block.orderBy(draw(salt, label), label)) - 1
    point = (place + draw(f"{salt}:block", F.col("block"))) / F.count("*").over(block)
    return clusters.withColumn("point", point)


def with_points_of(some: DataFrame, clusters: DataFrame) -> DataFrame:
    """All the clusters, with the `block` and `point` that only some of them have."""
    return clusters.join(some.select("cluster", "block", "point"), "cluster", "left")


def arm_at(point: Column, intervals: Sequence[ArmInterval]) -> Column:
    ordered = in_order(intervals)
    borders = F.array(*(F.lit(interval.low) for interval in ordered[1:]))
    arms = F.array(*(F.lit(interval.arm) for interval in ordered))
    return F.get(arms, F.size(F.filter(borders, lambda border: border <= point)))
