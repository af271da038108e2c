"""Tables that Python functions are given, with their columns found as the commands find them."""

from collections.abc import Callable
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.foreign import as_frame
from netexp_spark.experiment.settings import BaselineSettings
from netexp_spark.io.experiment_tables import read_outcomes
from netexp_spark.io.formats import Readable
from netexp_spark.io.guess.ids import KnownIds
from netexp_spark.io.node_tables import read_clusters
from netexp_spark.io.table import is_path


def clusters_table(spark: SparkSession, table: Readable) -> DataFrame:
    return _table_with(spark, table, "clusters", ("id", "cluster"), read_clusters)


def baseline_table(
    spark: SparkSession, settings: BaselineSettings, nodes: DataFrame
) -> DataFrame | None:
    """`nodes` has the ids that it will be joined to."""
    if settings.baseline is None:
        return None

    def read(spark: SparkSession, table: Readable) -> DataFrame:
        known = KnownIds.in_frame(lambda: nodes)
        return read_outcomes(spark, table, [str(settings.metric)], known=known)

    return _table_with(spark, settings.baseline, "baseline", ("id",), read)


def _table_with(
    spark: SparkSession,
    table: Any,
    name: str,
    columns: tuple[str, ...],
    read: Callable[[SparkSession, Readable], DataFrame],
) -> DataFrame:
    """A table in memory that has these columns is taken as it is, so that its types stay."""
    if is_path(table):
        return read(spark, table)
    frame: DataFrame = as_frame(table, name, spark)
    return frame if set(columns) <= set(map(str.lower, frame.columns)) else read(spark, frame)
