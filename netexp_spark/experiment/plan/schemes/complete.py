"""`complete`: all the clusters form one block."""

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import with_position
from netexp_spark.experiment.plan.arms import Arms
from netexp_spark.experiment.plan.points import draw
from netexp_spark.runtime.arrays import Ints


def find_blocks(clusters: DataFrame, arms: Arms) -> DataFrame:
    return clusters.withColumn("block", F.lit(0).cast("long"))


def number_blocks(sizes: Ints, arms: Arms) -> Ints:
    return np.zeros(len(sizes), np.int64)


def draw_points(clusters: DataFrame, arms: Arms, salt: str) -> DataFrame:
    """As `draw_within_blocks`, by a sort that no one task has to hold."""
    label = F.col("cluster").cast("string")
    clusters, count = with_position(clusters, "place", draw(salt, label), label)
    point = (F.col("place") + draw(f"{salt}:block", F.lit(0))) / count
    return find_blocks(clusters, arms).withColumn("point", point)
