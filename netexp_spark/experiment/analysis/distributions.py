"""How a column's rows are spread in each arm, which a quantile's estimate is guided by."""

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import materialise, release, to_driver, to_tables
from netexp_spark.experiment.estimation.woodruff import Distribution
from netexp_spark.graph.ids import id_column, join_on_id
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError

_POINTS = 200_000  # over all the arms' counts, which the driver holds


def measure_distribution(
    rows: DataFrame, values: Column, title: str, nodes: DataFrame | None, arms: int
) -> Distribution:
    """`nodes` is (id, arm), if the measured nodes have arms.

    The points are all the values of a short log, and a sample of a long one's. The counts at them
    are exact.
    """
    table = rows.select(id_column(rows, "id").alias("id"), (values + 0.0).alias("value")).dropna()
    if nodes is None:
        table, arms = table.withColumn("arm", F.lit(0)), 1
    else:
        table = join_on_id(table, nodes.select("id", "arm"), "inner")
    draw = F.pmod(F.xxhash64("id", "value"), F.lit(2**31)).cast("int").alias("draw")
    table = materialise(table.select(F.col("arm").cast("byte"), "value", draw))
    try:
        count, least, greatest = table.agg(F.count("*"), F.min("value"), F.max("value")).collect()[
            0
        ]
        if not count or least == greatest or max(-least, greatest) > 1e150:
            cause = "only one value" if least == greatest else "infinite values"
            raise InputError(
                f"The column {title!r} has {cause if count else 'no values'} for the experiment's "
                "nodes, so its quantile cannot be compared. Check it and the ids, or choose "
                "another."
            )
        share = _POINTS / max(2, arms) / int(count)
        sample = table.where(F.col("draw") < share * 2**31).select("value").distinct()
        points = np.union1d(to_driver(sample)["value"].to_numpy(), [least, greatest])

        def count_below(piece: pa.Table) -> Ints:
            in_arm, found = piece["arm"].to_numpy(), piece["value"].to_numpy()
            by_arm = (np.sort(found[in_arm == arm]) for arm in range(arms))
            return np.array([np.searchsorted(each, points, "right") for each in by_arm])

        counts = to_tables(table.select("arm", "value")).map(count_below).aggregate(np.add)
        return Distribution(points, counts)
    finally:
        release(table)
