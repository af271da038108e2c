"""`bernoulli`: each cluster is drawn by itself, and its draw is its point."""

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.experiment.plan.arms import Arms
from netexp_spark.experiment.plan.points import draw
from netexp_spark.runtime.arrays import Ints


def find_blocks(clusters: DataFrame, arms: Arms) -> None:
    return None


def number_blocks(sizes: Ints, arms: Arms) -> Ints:
    return np.arange(len(sizes))


def draw_points(clusters: DataFrame, arms: Arms, salt: str) -> DataFrame:
    no_block = F.lit(None).cast("long")
    return clusters.withColumns({"block": no_block, "point": draw(salt, F.col("cluster"))})
