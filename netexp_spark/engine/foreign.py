"""Converting a user's table from pandas, Arrow or a similar library into a Spark DataFrame."""

import uuid
from collections.abc import Iterator
from typing import Any, TypeAlias, TypeGuard, overload

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.files import UNITS_IN_A_SECOND, as_spark_reads, is_uuid
from netexp_spark.engine.frames import column
from netexp_spark.engine.names import AUTO
from netexp_spark.engine.pandas_index import UNNAMED, PandasIndex
from netexp_spark.engine.session import engine_of, running_session, spark_session
from netexp_spark.runtime.errors import InputError

AnyTable: TypeAlias = DataFrame | pd.DataFrame | pa.Table

_BYTES_OR_TEXT = (pa.binary(), pa.string())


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
        return _from_pandas_on_spark(table)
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


def is_table(thing: object) -> bool:
    """Whether `as_frame` takes this."""
    if is_spark_frame(thing) or isinstance(thing, pd.DataFrame) or hasattr(type(thing), "to_spark"):
        return True
    # A single column can be streamed too.
    return hasattr(thing, "__arrow_c_stream__") and not hasattr(thing, "dtype")


def index_names(table: Any) -> list[str]:
    """The columns of `as_frame` that were a named pandas index."""
    if isinstance(table, pa.Table):
        return [name for name in PandasIndex.of(table.schema).names if name != UNNAMED]
    if isinstance(table, pd.DataFrame) or hasattr(type(table), "to_spark"):
        return [str(n) for n in table.index.names if n is not None and n not in table.columns]
    return []


def _from_pandas_on_spark(table: Any) -> DataFrame:
    named = index_names(table)
    levels = [name or f"__index_level_{at}__" for at, name in enumerate(table.index.names)]
    frame: DataFrame = table.to_spark(index_col=levels if named else None)
    return frame.select(*map(column, [*frame.columns[len(levels) :], *named])) if named else frame


def _columns_of(table: Any, name: str) -> Iterator[tuple[object, Any]]:
    """Yield each column's title and Arrow values. A named pandas index counts as a column."""
    if isinstance(table, pd.DataFrame):
        for title, values in table.items():
            yield title, _from_pandas(values)
        for level, title in enumerate(table.index.names):
            if title is not None and title not in table.columns:
                yield title, _from_pandas(table.index.get_level_values(level))
    elif is_table(table):
        # Polars would stream its text in a layout that older Arrow lacks.
        arrow = pa.table(table.to_arrow() if hasattr(type(table), "to_arrow") else table)
        yield from zip(arrow.column_names, arrow.columns, strict=True)
        index = PandasIndex.of(arrow.schema)
        if index.unstored is not None and index.names != (UNNAMED,):
            is_intact = len(index.unstored) == len(arrow)
            yield index.names[0], pa.array(index.unstored) if is_intact else pa.nulls(len(arrow))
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
        # Arrow cannot look values up in every layout of text, so the dictionary is cast first.
        chunks = getattr(values, "chunks", [values])
        plain = as_spark_reads(kind) if as_spark_reads(kind) in _BYTES_OR_TEXT else kind.value_type
        decoded = [chunk.dictionary.cast(plain).take(chunk.indices) for chunk in chunks]
        return _to_portable_type(pa.chunked_array(decoded, plain))
    if is_uuid(kind):
        raw = values.cast(kind.storage_type).to_pylist()
        return pa.array([id and str(uuid.UUID(bytes=id)) for id in raw], pa.string())
    if pa.types.is_duration(kind):
        counts = values.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(counts, float(UNITS_IN_A_SECOND[kind.unit]))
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
    is_bytes_or_decimal = as_spark_reads(kind) == pa.binary() or pa.types.is_decimal(kind)
    if is_bytes_or_decimal and (portable := as_spark_reads(kind)):
        return values.cast(portable)
    if pa.types.is_floating(kind) or kind in (pa.bool_(), pa.date32()):
        return values
    return pa.nulls(len(values), pa.binary())
