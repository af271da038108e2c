"""Reading Parquet and ORC with Arrow, into the columns and types that Spark's readers give."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds

from netexp_spark.engine.arrow import ROWS_PER_BATCH
from netexp_spark.engine.files import UnreadableColumn, UnreadableFile, as_spark_reads
from netexp_spark.engine.in_process.arrow_store import ArrowStore
from netexp_spark.runtime.errors import NeedsSpark


class ColumnarFiles:
    """Parquet or ORC files that have one schema. A file's number is its position in `paths`."""

    def __init__(self, store: ArrowStore, paths: Sequence[str], file_format: str) -> None:
        reader = ds.ParquetFileFormat() if file_format == "parquet" else ds.OrcFileFormat()
        self.paths = paths
        self._fragments = [reader.make_fragment(store.inner(path), store.files) for path in paths]
        with _report_as_unreadable(paths[0]):
            self._stored = self._fragments[0].physical_schema
        self.names: list[str] = self._stored.names
        if len(set(map(str.lower, self.names))) < len(self.names):
            raise NeedsSpark(f"{paths[0]} has two columns of one name")

    def count_rows(self) -> int:
        total = 0
        for path, fragment in zip(self.paths, self._fragments, strict=True):
            with _report_as_unreadable(path):
                total += fragment.count_rows()
        return total

    def schema_for(self, indices: Sequence[int], *, with_file: bool) -> pa.Schema:
        """The schema of the frame that `FileColumns.take` returns for these arguments."""
        columns = [(f"c{index}", self._type_of(index)) for index in indices]
        return pa.schema(columns + [("file", pa.int64())] * with_file)

    def batches(self, file: int, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        """Read one file's rows, with the columns and types of a schema from `schema_for`."""
        places = [int(name[1:]) for name in schema.names if name != "file"]
        wanted, done = [self.names[at] for at in places if at < len(self.names)], 0
        with _report_as_unreadable(self.paths[file]):
            for batch in self._fragments[file].to_batches(
                columns=wanted, batch_size=ROWS_PER_BATCH
            ):
                columns = [*batch.columns, pa.repeat(file, len(batch))]
                if len(self.names) in places:
                    numbers = pa.array(np.arange(done, done + len(batch)))
                    columns.insert(places.index(len(self.names)), numbers)
                done += len(batch)
                typed = zip(columns, schema.types, strict=False)
                yield pa.record_batch([c.cast(kind, safe=False) for c, kind in typed], schema.names)

    def unreadable(self) -> set[int]:
        return {at for at, kind in enumerate(self._stored.types) if as_spark_reads(kind) is None}

    def _type_of(self, index: int) -> pa.DataType:
        if index == len(self.names):
            return pa.int64()
        if (kind := as_spark_reads(self._stored.types[index])) is None:
            raise UnreadableColumn(self.names[index], str(self._stored.types[index]))
        return kind


@contextmanager
def _report_as_unreadable(path: str) -> Iterator[None]:
    """Turn an error from reading the file into an `UnreadableFile` that names it."""
    try:
        yield
    except (OSError, pa.ArrowInvalid) as error:
        cause = str(error).partition("\n")[0].rpartition("': ")[2].rstrip(". ")
        if "LogicalType that is not recognized" in cause:  # such as a variant, in an older Arrow
            raise NeedsSpark(f"{path} has a type that this version of pyarrow lacks") from None
        raise UnreadableFile(path, cause) from None
