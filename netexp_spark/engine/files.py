"""Input that an engine has opened but not yet read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa
from pyspark.sql import DataFrame

from netexp_spark.engine.shards import Shards

Parse = Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]

UNITS_IN_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SPARK_TYPES = {
    pa.null(): pa.int32(),
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.large_string(): pa.string(),
    pa.large_binary(): pa.binary(),
}
if hasattr(pa, "string_view"):  # from Arrow 16
    _SPARK_TYPES |= {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}


class UnreadableFile(Exception):
    """A file is damaged or cut short."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause


class UnreadableColumn(Exception):
    """A wanted column has a type that Spark lacks. The arguments are the column's name and type."""


class Lines(Protocol):
    """The text of some files, as Arrow batches with the columns (file, split, text).

    `file` is a number that stands for a path. `split` is the byte offset at which one task's share
    of that file starts. `text` is one or more lines, each ending in a line feed, or else the
    unchanged content of a whole file.
    """

    @property
    def batches(self) -> Shards[pa.RecordBatch]:
        """Each task's batches, in order."""

    def parse_rows(self, parse: Parse, schema: str) -> DataFrame:
        """Run `parse` on each task's batches, and return its rows as a frame with this schema."""

    def count_before(self, file: int, split: int) -> int:
        """The number of lines in the file's earlier splits."""

    def paths(self) -> dict[int, str]:
        """The path that each number in the column `file` stands for."""


class TypedColumns(Protocol):
    """A table whose columns have names and types."""

    @property
    def names(self) -> list[str]: ...

    def take(self, indices: Sequence[int]) -> DataFrame:
        """Select the columns at these positions. The one at position 3 is named c3, and so on."""

    def unreadable(self) -> set[int]:
        """The positions of the columns that `take` would refuse."""


class FileColumns(Protocol):
    """Like `TypedColumns`, for a table in files, where each row's file can be told."""

    @property
    def names(self) -> list[str]: ...

    def take(self, indices: Sequence[int], *, with_file: bool) -> DataFrame:
        """Select columns as `TypedColumns.take` does. `with_file` adds a last column, `file`.

        In Parquet, the position after the last column has each row's number in its file, from 0.
        """

    def paths(self) -> dict[int, str]:
        """The path that each number in the column `file` stands for."""

    def unreadable(self) -> set[int]: ...


@dataclass(frozen=True)
class FrameColumns:
    """The `TypedColumns` of a DataFrame."""

    frame: DataFrame

    @property
    def names(self) -> list[str]:
        return self.frame.columns

    def take(self, indices: Sequence[int]) -> DataFrame:
        numbered = self.frame.toDF(*(f"c{index}" for index in range(len(self.names))))
        return numbered.select(*(f"c{index}" for index in indices))

    def unreadable(self) -> set[int]:
        return set()


@dataclass(frozen=True)
class ShardLines:
    """`Lines` that netexp reads in Python, without Spark's reader."""

    batches: Shards[pa.RecordBatch]
    files: Sequence[str]

    def parse_rows(self, parse: Parse, schema: str) -> DataFrame:
        rows = self.batches.map_parts(lambda _, batches: parse(batches))
        columns = rows.map(lambda batch: {name: batch[name] for name in batch.column_names})
        return self.batches.engine.from_arrays(columns, schema)

    def count_before(self, file: int, split: int) -> int:
        def count(batch: pa.RecordBatch) -> int:
            earlier = (r for r in batch.to_pylist() if r["file"] == file and r["split"] < split)
            return sum(row["text"].count(b"\n") for row in earlier)

        return self.batches.map(count).sum()

    def paths(self) -> dict[int, str]:
        return dict(enumerate(self.files))


def as_spark_reads(stored: pa.DataType) -> pa.DataType | None:
    """The Arrow type that Spark would read a stored column as, or None if Spark cannot read it."""
    if pa.types.is_dictionary(stored):
        return as_spark_reads(stored.value_type)
    if isinstance(stored, pa.BaseExtensionType):
        return as_spark_reads(stored.storage_type)
    if pa.types.is_duration(stored):
        return pa.int64()  # only Arrow's metadata has the unit
    if pa.types.is_fixed_size_binary(stored):
        return pa.binary()
    if pa.types.is_nested(stored):
        # No job reads a nested column. It gets a type only so that a job can refuse it.
        inner = (stored.field(at).type for at in range(stored.num_fields))
        return stored if all(as_spark_reads(kind) == kind for kind in inner) else None
    if pa.types.is_timestamp(stored):
        return pa.timestamp("us", "UTC" if stored.tz or stored.unit == "ns" else None)
    if pa.types.is_decimal(stored):
        return pa.decimal128(stored.precision, stored.scale) if stored.precision <= 38 else None
    if pa.types.is_float16(stored) or pa.types.is_time(stored):
        return None
    return _SPARK_TYPES.get(stored, stored)


def is_uuid(stored: pa.DataType | None) -> bool:
    return getattr(stored, "extension_name", None) == "arrow.uuid"


def text_batch(file: int, split: int, text: bytes) -> pa.RecordBatch:
    """Make a batch of one row, in the form that `Lines` describes."""
    return pa.RecordBatch.from_pydict(
        {"file": [file], "split": [split], "text": pa.array([text], pa.binary())}
    )
