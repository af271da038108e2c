"""The engine of an embedded session."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pysail
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from netexp_spark.engine.base import Arrays, Engine, Item
from netexp_spark.engine.embedded import graphs
from netexp_spark.engine.embedded.lines import Split, estimate_lines, splits_of
from netexp_spark.engine.embedded.shards import Lineage, ListShards, Value
from netexp_spark.engine.embedded.tables import (
    ROWS_PER_BATCH,
    Batches,
    Scratch,
    drain,
    layout_of,
    write_arrow,
)
from netexp_spark.engine.files import FileColumns, Lines, ShardLines
from netexp_spark.engine.names import EMBEDDED
from netexp_spark.engine.shards import Shards, Shared
from netexp_spark.runtime.errors import NeedsSpark
from netexp_spark.runtime.machine import free_bytes, machine_bytes
from netexp_spark.runtime.store import Store, local_path
from netexp_spark.runtime.tally import Tally

if TYPE_CHECKING:
    from netexp_spark.engine.embedded.columnar import ColumnarFiles

_BATCHES_PER_TABLE = 16
_BYTES_PER_INPUT_ROW = 300  # at the peak of the job that follows; see docs/sizing.md
_USABLE_SHARE = 0.9  # of the memory that is free


class EmbeddedEngine(Engine):
    name = EMBEDDED

    def __init__(self, spark: SparkSession, cores: int) -> None:
        self.spark, self._cores, self._scratch = spark, cores, Scratch(spark)
        self.versions = {"pysail": pysail.__version__}

    def close(self) -> None:
        self._scratch.close()

    @property
    def cores(self) -> int:
        return self._cores

    @property
    def is_local(self) -> bool:
        return True

    @property
    def result_limit(self) -> int:
        return machine_bytes()

    def require_room(self, what: str, size: float) -> None:
        if size > (room := _USABLE_SHARE * free_bytes()):
            raise NeedsSpark(
                f"{what} would take about {size / 2**30:,.1f} GiB of memory, "
                f"and there is room for {room / 2**30:,.1f} GiB"
            )

    def scatter(self, items: Sequence[Item], parts: int) -> Shards[Item]:
        def share(part: int) -> Sequence[Item]:
            return items[part * len(items) // parts : (part + 1) * len(items) // parts]

        return ListShards(self, parts, Lineage(share))

    def share(self, value: Item) -> Shared[Item]:
        return Value(value)

    def from_arrays(self, pieces: Shards[Arrays], schema: str) -> DataFrame:
        layout = layout_of(self.spark.createDataFrame([], schema))
        tables = pieces.map(lambda piece: pa.table(dict(piece), schema=layout))
        return self._stored(tables.flat_map(lambda table: table.to_batches(ROWS_PER_BATCH)), layout)

    def to_tables(self, frame: DataFrame) -> Shards[pa.Table]:
        batches = self.to_driver(frame).to_batches()
        size = max(1, min(_BATCHES_PER_TABLE, len(batches) // self.cores))
        tables = [
            pa.Table.from_batches(batches[at : at + size]) for at in range(0, len(batches), size)
        ]
        return self.scatter([table for table in tables if len(table)], self.cores)

    def to_parts(
        self, frame: DataFrame, part: Column, parts: int, order: Sequence[Column] = ()
    ) -> Shards[pa.Table]:
        rows = self.to_driver(frame.select("*", part.alias("_part"), *_as_keys(order)))

        def own_rows(number: int) -> Iterator[pa.Table]:
            own = rows.filter(np.asarray(rows["_part"]) == number) if parts > 1 else rows
            if len(own):
                yield _sorted(own, len(order)).drop_columns("_part")

        return ListShards(self, parts, Lineage(own_rows))

    def from_driver(self, table: pa.Table) -> DataFrame:
        return self._stored(self.scatter(table.to_batches(ROWS_PER_BATCH), 1), table.schema)

    def to_driver(self, frame: DataFrame) -> pa.Table:
        batches = list(chain.from_iterable(drain(frame, list)))
        return pa.Table.from_batches(batches) if batches else layout_of(frame).empty_table()

    def materialise(self, frame: DataFrame) -> DataFrame:
        folder = self._scratch.new_folder()
        drain(frame, lambda batches: write_arrow(folder, batches))
        return self._scratch.frame_in(folder, lambda: layout_of(frame))

    def keep(self, frame: DataFrame) -> DataFrame:
        return self.materialise(frame)

    def release(self, frame: DataFrame) -> None:
        self._scratch.release(frame)

    def release_all(self) -> None:
        self._scratch.clear()

    def checkpoint_in(self, folder: str) -> None:
        """There is no worker to lose."""

    def remove_checkpoints(self) -> None:
        """It makes none."""

    def with_position(
        self, frame: DataFrame, name: str, order: Sequence[Column]
    ) -> tuple[DataFrame, int]:
        everything = Window.partitionBy(F.lit(0))  # PySpark warns of a window without any key
        position = F.row_number().over(everything.orderBy(*order)).cast("long") - 1
        numbered = self.materialise(frame.withColumn(name, position))
        return numbered, numbered.count()

    def in_utc(self) -> AbstractContextManager[None]:
        return nullcontext()  # `condition` leaves whatever depends on a time zone to Spark

    def condition(self, frame: DataFrame, text: str) -> Column:
        from netexp_spark.engine.embedded.condition import sure_condition

        return sure_condition(frame, text)

    def supersteps(
        self, nodes: DataFrame, arcs: DataFrame, count: int, send: str, update: Mapping[str, Column]
    ) -> DataFrame:
        for done in range(count):
            earlier, nodes = nodes, self.materialise(graphs.superstep(nodes, arcs, send, update))
            if done:
                self.release(earlier)
        return nodes

    def component_sizes(self, nodes: int, edges: DataFrame) -> Tally:
        return graphs.component_sizes(nodes, self.to_driver(edges))

    def store(self, uri: str) -> Store:
        raise NeedsSpark(f"{uri} is a URI")

    def read_lines(self, paths: Sequence[str], *, whole: bool) -> Lines:
        files = list(map(local_path, paths))
        self._require_room_for(estimate_lines(files))
        splits = splits_of(files, self.cores, whole=whole)
        shards = self.scatter(splits, min(len(splits), 4 * self.cores))
        return ShardLines(shards.flat_map(Split.whole if whole else Split.lines), files)

    def read_columns(self, paths: Sequence[str], file_format: str) -> FileColumns:
        from netexp_spark.engine.embedded.columnar import ColumnarFiles

        files = ColumnarFiles(list(map(local_path, paths)), file_format)
        self._require_room_for(files.count_rows())
        return _Columns(self, files, files.names)

    def read_catalog(self, name: str) -> DataFrame:
        raise NeedsSpark(f"table:{name} is in a catalog")

    def write_parquet(self, frame: DataFrame, folder: str, plain: Sequence[str]) -> int:
        layout, numbers, target = layout_of(frame), count(), Path(local_path(folder))
        repetitive = [name for name in layout.names if name not in plain]

        def new_file() -> pq.ParquetWriter:
            path = target / f"part-{next(numbers):05}.snappy.parquet"
            return pq.ParquetWriter(path, layout, use_dictionary=repetitive, store_schema=False)

        def write(batches: Batches) -> int:
            rows, filled = 0, (batch.cast(layout) for batch in batches if len(batch))
            for first in filled:
                with new_file() as file:
                    for batch in chain([first], filled):
                        file.write_batch(batch)
                        rows += len(batch)
            return rows

        target.mkdir()
        written = sum(drain(frame, write))
        if not any(target.iterdir()):
            new_file().close()
        (target / "_SUCCESS").touch()
        return written

    def write_lines(
        self, frame: DataFrame, line: Column, order: Sequence[Column], folder: str
    ) -> None:
        rows = self.to_driver(frame.select(line.alias("line"), *_as_keys(order)))
        os.mkdir(target := local_path(folder))
        with open(f"{target}/part-00000.txt", "w", encoding="utf-8", newline="") as file:
            for batch in _sorted(rows, len(order)).to_batches(ROWS_PER_BATCH):
                file.writelines(f"{text}\n" for text in batch["line"].to_pylist())

    def _stored(self, batches: Shards[pa.RecordBatch], layout: pa.Schema) -> DataFrame:
        folder = self._scratch.new_folder()

        def write(_: int, own: Batches) -> Sequence[None]:
            write_arrow(folder, own)
            return ()

        batches.map_parts(write).collect()
        return self._scratch.frame_in(folder, lambda: layout)

    def _require_room_for(self, rows: float) -> None:
        self.require_room(f"a table of about {rows:,.0f} rows", rows * _BYTES_PER_INPUT_ROW)


@dataclass(frozen=True)
class _Columns:
    engine: EmbeddedEngine
    files: "ColumnarFiles"
    names: list[str]

    def take(self, indices: Sequence[int], *, with_file: bool) -> DataFrame:
        engine, files = self.engine, self.files
        layout, count = files.layout(indices, with_file=with_file), len(files.paths)
        numbers = engine.scatter(range(count), min(count, 4 * engine.cores))
        return engine._stored(numbers.flat_map(lambda file: files.batches(file, layout)), layout)

    def paths(self) -> dict[int, str]:
        return dict(enumerate(self.files.paths))

    def unreadable(self) -> set[int]:
        return self.files.unreadable()


def _as_keys(order: Sequence[Column]) -> list[Column]:
    return [key.alias(f"_key{at}") for at, key in enumerate(order)]


def _sorted(rows: pa.Table, keys: int) -> pa.Table:
    """By the columns from `_as_keys`, which are then dropped. Nulls come first, as on Spark."""
    if not keys:
        return rows
    names = [f"_key{at}" for at in range(keys)]
    order = pc.sort_indices(rows, [(name, "ascending", "at_start") for name in names])
    return rows.drop_columns(names).take(order)
