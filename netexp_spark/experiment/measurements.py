"""Tables of numbers by node, such as outcomes and baselines, checked and given plain names."""

from collections.abc import Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.engine.foreign import as_frame
from netexp_spark.engine.frames import column
from netexp_spark.experiment.settings import BaselineSettings
from netexp_spark.graph.ids import id_column, require_columns, require_unique_ids
from netexp_spark.runtime.errors import InputError


def select_measurements(table: DataFrame, names: Sequence[str], what: str) -> tuple[DataFrame, int]:
    """The named columns as (id, v0, v1, …), and the number of rows. NaN becomes null."""
    require_columns(table, *names)
    for name in names:
        kind = table.select(column(name)).schema[0].dataType
        if not isinstance(kind, T.NumericType | T.BooleanType):
            raise InputError(
                f"The column {name!r} holds {kind.simpleString()} values, not numbers. Cast it, "
                "or choose another."
            )
    values = [
        F.nanvl(column(name).cast("double"), F.lit(None)).alias(f"v{at}")
        for at, name in enumerate(names)
    ]
    measured = table.select(id_column(table, "id").alias("id"), *values)
    return measured, require_unique_ids(measured, what)


def baseline_values(spark: SparkSession, settings: BaselineSettings) -> DataFrame | None:
    """The baseline as (id, v0), if there is one."""
    baseline = as_frame(settings.baseline, "baseline", spark)
    if baseline is None:
        return None
    return select_measurements(baseline, [str(settings.metric)], "baseline")[0]
