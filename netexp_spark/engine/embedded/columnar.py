"""Reading Parquet and ORC with Arrow, into the columns and types that Spark's readers give."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.dataset as ds
from pyarrow.fs import LocalFileSystem

from netexp_spark.engine.embedded.tables import ROWS_PER_BATCH
from netexp_spark.engine.files import (
    MismatchedParts,
    UnreadableColumn,
    UnreadableFile,
    as_spark_reads,
)
from netexp_spark.runtime.errors import NeedsSpark
from netexp_spark.runtime.store import LocalStore, files_under

_NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"
_MAY_BE_NUMBER_OR_TIME = re.compile(r"\s*[-+]?([0-9.].*|NaN|Infinity)\s*", re.DOTALL)


@dataclass(frozen=True)
class Part:
    """One file, and the values that its folders' names give to all its rows."""

    fragment: ds.FileFragment
    folders: dict[str, str | None]


class ColumnarFiles:
    """As on Spark, the first file names the columns, and a file that lacks one gives nulls."""

    def __init__(self, roots: Sequence[str], file_format: str, *, nested: bool) -> None:
        reader = ds.ParquetFileFormat() if file_format == "parquet" else ds.OrcFileFormat()
        store, disk = LocalStore(), LocalFileSystem()
        self.parts = [
            Part(reader.make_fragment(file.path, disk), {} if nested else _folders(root, file.path))
            for root in roots
            for file in chain.from_iterable(files_under(store, e) for e in [store.entry(root)] if e)
            if file.size
        ]
        first = self.parts[0]
        if any(list(part.folders) != list(first.folders) for part in self.parts):
            raise MismatchedParts
        with _blaming(first):
            self._stored = first.fragment.physical_schema
        known = set(map(str.lower, self._stored.names))
        self.names = self._stored.names + [n for n in first.folders if n.lower() not in known]

    def count_rows(self) -> int:
        total = 0
        for part in self.parts:
            with _blaming(part):
                total += part.fragment.count_rows()
        return total

    def layout(self, indices: Sequence[int]) -> pa.Schema:
        return pa.schema((f"c{index}", self._type_of(index)) for index in indices)

    def batches(self, part: Part, layout: pa.Schema) -> Iterator[pa.RecordBatch]:
        wanted = [self.names[int(name[1:])].lower() for name in layout.names]
        folders = {name.lower(): value for name, value in part.folders.items()}
        with _blaming(part):
            present = [
                name for name in part.fragment.physical_schema.names if name.lower() in wanted
            ]
            stored = {name.lower(): name for name in present if name.lower() not in folders}
            if len(set(map(str.lower, present))) < len(present):
                raise NeedsSpark(f"{part.fragment.path} has two columns of one name")
            for batch in part.fragment.to_batches(
                columns=list(stored.values()), batch_size=ROWS_PER_BATCH
            ):
                columns = [
                    _as_type(batch[stored[name]], kind)
                    if name in stored
                    else pa.repeat(_value(folders.get(name), kind), len(batch))
                    for name, kind in zip(wanted, layout.types, strict=True)
                ]
                yield pa.record_batch(columns, schema=layout)

    def _type_of(self, index: int) -> pa.DataType:
        name = self.names[index]
        for key in (key for key in self.parts[0].folders if key.lower() == name.lower()):
            return _folder_type(key, {part.folders[key] for part in self.parts})
        if (kind := as_spark_reads(self._stored.types[index])) is None:
            raise UnreadableColumn(name, str(self._stored.types[index]))
        return kind


def _folders(root: str, path: str) -> dict[str, str | None]:
    names = os.path.relpath(path, root).split(os.sep)[:-1]
    if not all("=" in name for name in names):
        raise MismatchedParts
    pairs = (map(unquote, name.split("=", 1)) for name in names)
    return {key: None if value == _NULL_FOLDER else value for key, value in pairs}


def _folder_type(key: str, values: set[str | None]) -> pa.DataType:
    texts = [value for value in values if value is not None]
    if all(re.fullmatch("-?[0-9]{1,18}", text) for text in texts):
        return pa.int64()
    if all(map(_is_date, texts)):
        return pa.date32()
    if not all(map(_MAY_BE_NUMBER_OR_TIME.fullmatch, texts)):
        return pa.string()
    raise NeedsSpark(f"the folders named {key}=… may hold fractions or times")


def _is_date(text: str) -> bool:
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _value(text: str | None, kind: pa.DataType) -> Any:
    return pa.scalar(None, kind) if text is None else pa.scalar(text).cast(kind)


def _as_type(values: pa.Array, kind: pa.DataType) -> pa.Array:
    """A later file's column may be narrower than the first's, but not of another sort."""
    own = as_spark_reads(values.type) or values.type
    is_alike = any(
        is_sort(own) and is_sort(kind) and own.bit_width <= kind.bit_width
        for is_sort in (pa.types.is_integer, pa.types.is_floating)
    )
    if own != kind and not is_alike and values.null_count < len(values):
        raise MismatchedParts
    return values.cast(kind, safe=False)


@contextmanager
def _blaming(part: Part) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowInvalid) as error:
        cause = str(error).partition("\n")[0].rpartition("': ")[2].rstrip(". ")
        raise UnreadableFile(part.fragment.path, cause) from None
