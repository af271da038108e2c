"""The files that a table consists of, and the columns that their folders give them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.files import as_spark_reads
from netexp_spark.engine.session import engine_of
from netexp_spark.runtime.store import Entry

Partition = Mapping[str, Any]  # values that hold for all of a file's rows, by column

DELTAS_READER = "Give Spark Delta's package and catalog, and name it as table:NAME"
_NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class LoggedColumn:
    """How the files of a table with a log know one of its columns, which may have been renamed."""

    stored_name: str
    field_id: int | None = None  # if there is one, the name in a file does not count


@dataclass(frozen=True)
class Parts:
    files: list[Entry]
    partitions: Mapping[str, Partition] = field(default_factory=dict)  # by the file's path
    # From a table's log: its columns in order, by name.
    schema: Mapping[str, LoggedColumn] | None = None
    detected: Mapping[str, object] = field(default_factory=dict)
    declared_types: Mapping[str, pa.DataType] = field(default_factory=dict)  # of its partitions

    @cached_property
    def keys(self) -> list[str]:
        """The partition columns."""
        return list(
            dict.fromkeys(key for partition in self.partitions.values() for key in partition)
        )

    def with_partition_columns(
        self, rows: DataFrame, files: Mapping[int, Entry], wanted: Mapping[str, str]
    ) -> DataFrame:
        """Add columns whose values come from each file's partition.

        `files` maps the numbers in the rows' column `file` to the files. `wanted` maps the name of
        each new column to its partition key.
        """
        partitions = [self.partitions.get(file.path, {}) for file in files.values()]
        values = {
            name: self._as_column(key, [partition.get(key) for partition in partitions])
            for name, key in wanted.items()
        }
        by_file = pa.table({"file": pa.array(list(files), pa.int64()), **values})
        return rows.join(F.broadcast(engine_of(rows).from_driver(by_file)), "file", "inner")

    def _as_column(self, key: str, values: Sequence[Any]) -> pa.Array:
        """Folders' names hold dates or text. Numbers stay text, so that 007 and 7 differ."""
        if key in self.declared_types:
            kind = self.declared_types[key]
            return pa.array(values, kind).cast(as_spark_reads(kind))
        texts = {partition.get(key) for partition in self.partitions.values()}
        dates = [_is_date(text) for text in texts if text is not None]
        kind = pa.date32() if dates and all(dates) else pa.string()
        return pa.array(values, pa.string()).cast(kind)


def partitions_below(base: str, files: Sequence[Entry]) -> dict[str, Partition]:
    """Read each file's partition from the folders named KEY=VALUE between `base` and the file."""
    found: dict[str, Partition] = {}
    for file in files:
        folders = file.path.removeprefix(base).split("/")[1:-1]
        pairs = (map(unquote, name.split("=", 1)) for name in folders if "=" in name[1:])
        if partition := {key: None if value == _NULL_FOLDER else value for key, value in pairs}:
            found[file.path] = partition
    return found


def _is_date(text: str) -> bool:
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False
