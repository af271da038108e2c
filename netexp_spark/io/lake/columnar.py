"""Parquet and ORC files as one table, even where their columns changed over time.

An engine takes the schema from one file, and ignores columns that only other files have. So the
files are grouped by schema, each group is read by itself, and the groups are united by column name.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.engine.files import FileColumns
from netexp_spark.engine.session import engine_of
from netexp_spark.io.documents.document import Malformed
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.source import Source, is_awkward
from netexp_spark.io.spark_errors import explain_engine_errors
from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError, root_cause
from netexp_spark.runtime.store import Entry, local_path, map_files


@dataclass(frozen=True)
class _SchemaGroup:
    """Files that have one schema."""

    files: Mapping[str, Entry]  # by their paths as the engine reports them
    stored: FileColumns
    types: Mapping[str, pa.DataType]  # by lower-case name

    def position(self, name: str) -> int | None:
        return self._positions.get(name.lower())

    @cached_property
    def _positions(self) -> dict[str, int]:
        positions: dict[str, int] = {}
        for at, name in enumerate(self.stored.names):
            positions.setdefault(name.lower(), at)
        return positions


@dataclass(frozen=True)
class _MergedColumns:
    """The columns of all the groups of files, and of their folders, as one table."""

    source: Source
    groups: Sequence[_SchemaGroup]

    @cached_property
    def schema(self) -> Mapping[str, str]:
        """The table's columns, each with the name that the files or folders know it by."""
        found: dict[str, str] = {}
        for name in (*(n for g in self.groups for n in g.stored.names), *self.source.parts.keys):
            found.setdefault(name.lower(), name)
        return self.source.parts.schema or {name: name for name in found.values()}

    @property
    def names(self) -> list[str]:
        return list(self.schema)

    def take(self, indices: Sequence[int]) -> DataFrame:
        wanted = {f"c{index}": self.schema[self.names[index]] for index in indices}
        frames = [self._take_from(group, wanted) for group in self.groups]
        types = {f"c{index}": self._common_type(index, frames) for index in indices}
        alike = [
            frame.select(
                [
                    (F.col(name) if name in frame.columns else F.lit(None)).cast(kind).alias(name)
                    for name, kind in types.items()
                ]
            )
            for frame in frames
        ]
        return reduce(lambda above, below: above.union(below), alike)

    def unreadable(self) -> set[int]:
        """The columns that the engine cannot read, or whose types may clash between files."""
        found, foreign = set(), [(group, group.stored.unreadable()) for group in self.groups]
        for index, name in enumerate(self.schema.values()):
            sorts = {
                _sort_of(g.types[name.lower()]) for g in self.groups if name.lower() in g.types
            }
            is_foreign = any(group.position(name) in own for group, own in foreign)
            if is_foreign or len(sorts - {None}) > 1:
                found.add(index)
        return found

    def cautions(self) -> dict[int, str]:
        """Make a warning for each column that some files lack, as it may have been renamed.

        A table with a log needs none, since the log shows that the column was added.
        """
        found = {}
        for index, name in enumerate(self.names if self.source.parts.schema is None else ()):
            without = (group for group in self.groups if group.position(name) is None)
            files = [file for group in without for file in group.files.values()]
            if files and name not in self.source.parts.keys:
                found[index] = (
                    f"{len(files):,} of the {len(self.source.files):,} files of {self.source.name} "
                    f"have no column {name!r}, so its values there are missing. The first is "
                    f"{files[0].name}. If it has another name there, rename it."
                )
        return found

    def _take_from(self, group: _SchemaGroup, wanted: Mapping[str, str]) -> DataFrame:
        """Read those of the wanted columns that the group has, in its files or its folders."""
        places = {column: group.position(name) for column, name in wanted.items()}
        # A column that holds only nulls may have been written without a type.
        stored = {
            column: at
            for column, at in places.items()
            if at is not None and group.types.get(wanted[column].lower()) != pa.null()
        }
        keys = {key.lower(): key for key in self.source.parts.keys}
        in_folders = {
            column: keys[name.lower()]
            for column, name in wanted.items()
            if column not in stored and name.lower() in keys
        }
        with_file = bool(in_folders) or not stored  # a frame needs some column
        rows = group.stored.take(list(stored.values()), with_file=with_file)
        rows = rows.toDF(*stored, *["file"] * with_file)
        if not in_folders:
            return rows
        files = {number: group.files[path] for number, path in group.stored.paths().items()}
        return self.source.parts.with_partition_columns(rows, files, in_folders)

    def _common_type(self, index: int, frames: Sequence[DataFrame]) -> T.DataType:
        """A type that holds the column's values from every group."""
        name = f"c{index}"
        kinds = {frame.schema[name].dataType for frame in frames if name in frame.columns}
        if len(kinds) <= 1:
            return next(iter(kinds), T.StringType())
        if all(isinstance(kind, T.IntegralType) for kind in kinds):
            return T.LongType()
        if all(isinstance(kind, T.IntegralType | T.DecimalType) for kind in kinds):
            return T.DecimalType(38, max(getattr(kind, "scale", 0) for kind in kinds))
        if all(isinstance(kind, T.NumericType) for kind in kinds):
            return T.DoubleType()
        if all(isinstance(kind, T.IntegralType | T.StringType) for kind in kinds):
            return T.StringType()
        shown = " and ".join(sorted(kind.simpleString() for kind in kinds))
        raise InputError(
            f"The parts of {self.source.name} differ in the type of column "
            f"{self.names[index]!r}: {shown}. Give it one type, or name only the parts that agree."
        )


def open_columnar(
    spark: SparkSession, source: Source, file_format: str, options: ReadOptions
) -> Table:
    groups = []
    for schema, files in _group_by_schema(source, file_format).items():
        paths = {
            source.alias(spark, f) if is_awkward(f.name) else source.store.for_engine(f.path): f
            for f in files
        }
        with explain_engine_errors(source.name):
            try:
                stored = engine_of(spark).read_columns(list(paths), file_format)
            except AnalysisException as error:
                raise Malformed(root_cause(error)) from None
        types = {name.lower(): kind for name, kind in schema}
        groups.append(
            _SchemaGroup({local_path(p): file for p, file in paths.items()}, stored, types)
        )
    merged = _MergedColumns(source, groups)
    return Table(
        name=source.name,
        options=options,
        stored=merged,
        columns=merged.names,
        detected={"format": file_format, **source.parts.detected},
        cautions=merged.cautions(),
    )


def _sort_of(kind: pa.DataType) -> str | None:
    """Name a family of types that can be merged. Integers and text are one, as both can be ids."""
    if pa.types.is_null(kind):
        return None
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    return "id" if is_text or pa.types.is_integer(kind) else str(kind)


_Schema = tuple[tuple[str, pa.DataType], ...]


def _group_by_schema(source: Source, file_format: str) -> dict[_Schema, list[Entry]]:
    def schema_of(file: Entry) -> _Schema:
        try:
            with source.store.open(file.path) as content:
                if file_format == "parquet":
                    schema = pq.read_schema(content)
                else:
                    from pyarrow import orc

                    schema = orc.ORCFile(content).schema
        except (OSError, pa.ArrowException):
            return ()  # the engine will say what is wrong, or has the key to an encrypted file
        return tuple(zip(schema.names, schema.types, strict=True))

    groups = defaultdict(list)
    for file, schema in zip(source.files, map_files(schema_of, source.files), strict=True):
        groups[schema].append(file)
    return groups
