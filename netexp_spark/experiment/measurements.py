"""Tables of numbers by node, such as outcomes and baselines, checked and given plain names."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.engine.frames import column
from netexp_spark.graph.ids import id_column, require_columns, require_unique_ids
from netexp_spark.runtime.errors import InputError


def measurements(table: DataFrame, names: Sequence[str], what: str) -> tuple[DataFrame, int]:
    """(id, v0, v1, …) as doubles with null for NaN, and the number of rows."""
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


def baseline_values(baseline: DataFrame | None, metric: str | None) -> DataFrame | None:
    """(id, v0)"""
    require_both(baseline, metric)
    return None if baseline is None else measurements(baseline, [str(metric)], "baseline")[0]


def require_both(baseline: object, metric: str | None) -> None:
    if (baseline is None) != (metric is None):
        raise InputError("--baseline and --metric go together. Give both, or neither.")
