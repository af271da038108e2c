"""Converting a user's table from pandas, Arrow or a similar library into a Spark DataFrame."""

from collections.abc import Iterator
from typing import Any, TypeAlias, TypeGuard, overload

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.files import as_spark_reads
from netexp_spark.engine.names import AUTO
from netexp_spark.engine.session import engine_of, running_session, spark_session
from netexp_spark.runtime.errors import InputError

AnyTable: TypeAlias = DataFrame | pd.DataFrame | pa.Table


@overload
def as_frame(table: None, name: str, spark: SparkSession | None = None) -> None: ...
@overload
def as_frame(table: AnyTable, name: str, spark: SparkSession | None = None) -> DataFrame: ...
def as_frame(table: Any, name: str, spark: SparkSession | None = None) -> DataFrame | None:
    """Convert a table to a Spark DataFrame. None, or a DataFrame, is returned as it is.

    `name` is what error messages call the table. Without `spark`, the running session is used, or
    else a new one is started.
    """
    if table is None or is_spark_frame(table):
        return table
    if hasattr(type(table), "to_spark"):  # pandas on Spark, which is already distributed
        frame: DataFrame = table.to_spark()
        return frame
    columns = [
        (str(title), _to_portable_type(values)) for title, values in _columns_of(table, name)
    ]
    titles = [title for title, _ in columns]
    if not titles or len(set(titles)) < len(titles):
        raise InputError(f"Each column of {name} needs a name of its own, but they are {titles}.")
    return engine_of(spark or session_for()).from_driver(pa.table(dict(columns)))


def session_for(*holders: object) -> SparkSession:
    """The session of the first DataFrame or graph given, else the running one, else a new one."""
    for holder in holders:
        if is_spark_frame(holder):
            return holder.sparkSession
        if isinstance(spark := getattr(holder, "__dict__", {}).get("spark"), SparkSession):
            return spark
    return running_session() or spark_session(engine=AUTO)


def is_spark_frame(table: object) -> TypeGuard[DataFrame]:
    """Whether this is a Spark DataFrame, classic or Connect.

    `isinstance` would not do: before Spark 4, a Connect frame is not a `pyspark.sql.DataFrame`.
    """
    return hasattr(type(table), "sparkSession")


def _columns_of(table: Any, name: str) -> Iterator[tuple[object, Any]]:
    """Yield each column's title and Arrow values. A named pandas index counts as a column."""
    if isinstance(table, pd.DataFrame):
        for title, values in table.items():
            yield title, _from_pandas(values)
        for level, title in enumerate(table.index.names):
            if title is not None and title not in table.columns:
                yield title, _from_pandas(table.index.get_level_values(level))
    elif hasattr(table, "__arrow_c_stream__") and not isinstance(table, pd.Series):
        arrow = pa.table(table)
        yield from zip(arrow.column_names, arrow.columns, strict=True)
    else:
        raise InputError(
            f"{name} must be a table from Spark, pandas or Arrow, not {type(table).__name__}. "
            "For a file, call one of the readers, such as read_graph or read_outcomes."
        )


def _from_pandas(values: Any) -> Any:
    """Convert a pandas column to Arrow, as text if its values have no common type."""
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):  # such as 7 beside "a7"
        return pa.array([None if gap else str(v) for v, gap in zip(values, values.isna())])  # noqa: B905


def _to_portable_type(values: Any) -> Any:
    """Cast a column to a type that every engine supports.

    A column of a type that no job reads becomes nulls, which keeps the others in their positions.
    """
    kind = values.type
    if pa.types.is_dictionary(kind):
        return _to_portable_type(values.cast(kind.value_type))
    if pa.types.is_integer(kind):
        try:
            return values.cast(pa.int64())
        except pa.ArrowInvalid:
            return values.cast(pa.string())
    if pa.types.is_float16(kind):
        # Older Arrow has no cast from this type.
        numbers = values.to_numpy(zero_copy_only=False).astype("float32")
        return pa.array(numbers, from_pandas=True)
    if pa.types.is_timestamp(kind):
        return values.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if pa.types.is_null(kind) or as_spark_reads(kind) == pa.string():
        return values.cast(pa.string())
    is_usual = pa.types.is_floating(kind) or pa.types.is_decimal128(kind)
    if is_usual or kind in (pa.bool_(), pa.date32()):
        return values
    return pa.nulls(len(values), pa.binary())
