"""What a Parquet or ORC file says of its columns, beyond what an engine reports."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from netexp_spark.engine.pandas_index import UNNAMED, PandasIndex
from netexp_spark.io.source import Source, damage_error, explain_os_errors
from netexp_spark.runtime.store import Entry

_FIELD_ID = b"PARQUET:field_id"
_SPARK_PARQUET_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_SPARK_ORC_TYPE = b"spark.sql.catalyst.type"
_SPARK_DURATIONS = tuple(f"interval {unit}" for unit in ("day", "hour", "minute", "second"))


@dataclass(frozen=True)
class StoredColumn:
    name: str
    type: pa.DataType
    field_id: int | None


@dataclass(frozen=True)
class Footer:
    """Files whose footers are equal can be read together."""

    columns: tuple[StoredColumn, ...] = ()
    index: PandasIndex = field(default_factory=PandasIndex)
    # The index is of another number of rows, as when pandas splits a frame into folders.
    has_lost_index: bool = False
    # The file's path, if only an engine can tell its columns. No other file then has this footer.
    opaque: str | None = None


def read_footer(source: Source, file: Entry, file_format: str) -> Footer:
    with explain_os_errors(source.label(file)), source.store.open(file.path) as content:
        if file_format == "orc":
            from pyarrow import orc

            try:
                return Footer(_columns_of(orc.ORCFile(content).schema))
            except pa.ArrowException as error:
                raise damage_error(source.label(file), str(error)) from None
        # It is fetched before it is parsed, as Arrow raises OSError for a failure of either.
        tail = _fetch_parquet_tail(content, file.size)
    try:
        stored = pq.ParquetFile(pa.BufferReader(tail))
        schema = stored.schema_arrow
    except (OSError, pa.ArrowException):
        # The engine will say what is wrong, unless it has the file's key or knows a newer type.
        return Footer(opaque=file.path)
    index = PandasIndex.of(schema)
    is_lost = index.unstored is not None and len(index.unstored) != stored.metadata.num_rows
    # Frames that are saved in pieces number their rows on from one piece to the next.
    numbers_rows = index.names == (UNNAMED,) and (is_lost or len(source.files) > 1)
    if source.parts.schema is not None or (numbers_rows and index.unstored is not None):
        return Footer(_columns_of(schema))
    return Footer(_columns_of(schema), index, is_lost)


def _fetch_parquet_tail(content: BinaryIO, size: int) -> bytes:
    """A Parquet file ends with its metadata, the length of that in four bytes, and four letters."""
    content.seek(max(0, size - 8))
    length = int.from_bytes(content.read(4), "little") + 8
    if length > size:
        return b""
    content.seek(size - length)
    return b"PAR1" + content.read(length)


def _columns_of(schema: pa.Schema) -> tuple[StoredColumn, ...]:
    """Spark stores a duration as plain microseconds, and names its type only in the metadata."""
    spark_types, columns = _spark_types_in(schema), []
    for stored in schema:
        notes = stored.metadata or {}
        spark_type = spark_types.get(stored.name, notes.get(_SPARK_ORC_TYPE, b"").decode())
        is_duration = stored.type == pa.int64() and spark_type.startswith(_SPARK_DURATIONS)
        field_id = int(notes[_FIELD_ID]) if _FIELD_ID in notes else None
        kind = pa.duration("us") if is_duration else stored.type
        columns.append(StoredColumn(stored.name, kind, field_id))
    return tuple(columns)


def _spark_types_in(schema: pa.Schema) -> Mapping[str, str]:
    try:
        fields = json.loads((schema.metadata or {})[_SPARK_PARQUET_SCHEMA])["fields"]
    except (KeyError, ValueError):
        return {}
    return {stored["name"]: str(stored["type"]) for stored in fields}
