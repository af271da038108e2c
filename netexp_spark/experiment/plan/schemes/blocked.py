"""`blocked`: clusters of similar size form a block, which is just large enough for the shares."""

import math

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import with_position
from netexp_spark.experiment.plan.arms import Arms, block_size
from netexp_spark.experiment.plan.points import draw_within_blocks
from netexp_spark.runtime.arrays import Ints

_SIZE_BAND = 1.25  # with a baseline, sizes within this factor count as equal


def find_blocks(clusters: DataFrame, arms: Arms) -> DataFrame:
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


def number_blocks(sizes: Ints, arms: Arms) -> Ints:
    return np.arange(len(sizes)) // block_size(arms)


def draw_points(clusters: DataFrame, arms: Arms, salt: str) -> DataFrame:
    return draw_within_blocks(find_blocks(clusters, arms), salt)
