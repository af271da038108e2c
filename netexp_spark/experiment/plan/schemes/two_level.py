"""`two-level`: half of the clusters as in `blocked`, and each node of the rest by itself.

Source: Saveski and others (2017). If the two halves show different effects, nodes interfere.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.experiment.plan.arms import Arms
from netexp_spark.experiment.plan.points import with_points_of
from netexp_spark.experiment.plan.schemes import blocked

# These are given only the clusters that are drawn whole.
find_blocks, number_blocks = blocked.find_blocks, blocked.number_blocks


def draw_points(clusters: DataFrame, arms: Arms, salt: str) -> DataFrame:
    levels = blocked.draw_points(clusters, {"cluster": 0.5, "node": 0.5}, f"{salt}:level")
    whole = levels.where(F.col("point") < 0.5).select(*clusters.columns)
    return with_points_of(blocked.draw_points(whole, arms, salt), clusters)
