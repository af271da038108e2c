"""Writing tables, and making sure that they arrived where the driver can see them."""

import os

import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.base import Engine
from netexp_spark.engine.frames import column
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.ids import has_text
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.store import Entry, Store, files_under, local_path, map_files

_PROBES_PER_CORE = 4
_SHARE_IT = "Give --out a folder that all machines mount, or a URI such as s3a:// or hdfs://."


def require_shared(engine: Engine, file: str, out: str) -> None:
    """Refuse a local --out that the executors of a cluster cannot see.

    They look for `file`, which the driver has just written. It is a path as the engine knows it.
    """
    path = local_path(file)
    if engine.is_local or path == file:
        return
    tasks = _PROBES_PER_CORE * engine.cores
    if not all(engine.scatter([path] * tasks, tasks).map(os.path.exists).collect()):
        raise InputError(
            f"--out {out} is on the driver's own disk, which the executors do not see. {_SHARE_IT}"
        )


def write_parquet(frame: DataFrame, path: str) -> int:
    """Write a table as Parquet, and return the number of rows."""
    # Ids have too many values for dictionary encoding, and trying it takes a third of the time.
    return engine_of(frame).write_parquet(frame, path, plain=("id", "src", "dst", "ego"))


def write_checked_parquet(frame: DataFrame, store: Store, path: str) -> None:
    """Write a table as Parquet, and check that the driver finds all of its rows there."""

    def count_rows(file: Entry) -> int:
        with store.open(file.path) as content:
            return int(pq.read_metadata(content).num_rows)

    written, folder = write_parquet(frame, store.for_engine(path)), store.entry(path)
    found = sum(map_files(count_rows, list(files_under(store, folder)) if folder else []))
    if found != written:
        raise _lost_rows_error(path, f"{found:,} of its {written:,} rows")


def write_file(rows: DataFrame, line: Column, order: list[Column], store: Store, path: str) -> None:
    """Write one text file, with the expression `line` for each row, sorted by `order`."""
    parts = f"{path}.parts"
    engine_of(rows).write_lines(rows, line, order, store.for_engine(parts))
    found = [entry for entry in store.children(parts) if entry.name.startswith("part-")]
    if not found:
        raise _lost_rows_error(path, "none of its rows")
    store.rename(found[0].path, path)
    store.delete(parts)


def _lost_rows_error(path: str, found: str) -> SetupError:
    return SetupError(
        f"After writing {path.rpartition('/')[2]}, the driver finds {found}, so nothing was "
        f"published. {_SHARE_IT}"
    )


def csv_lines(frame: DataFrame) -> tuple[DataFrame, Column, list[Column]]:
    """Prepare a table for `write_file` as CSV: its rows with a header, their text and their order.

    The rows are sorted by every column, so that equal tables give equal files.
    """
    cells = [
        _quote(column(name)) if has_text(frame, name) else column(name).cast("string")
        for name in frame.columns
    ]
    line = F.concat_ws(",", *(F.coalesce(cell, F.lit("")) for cell in cells))
    keys = {f"key{at}": column(name) for at, name in enumerate(frame.columns)}
    rows = frame.select(line.alias("line"), *(key.alias(name) for name, key in keys.items()))
    header = frame.sparkSession.range(1).select(F.lit(",".join(frame.columns)).alias("line"))
    # The header's keys are all null, and so come first.
    together = header.unionByName(rows, allowMissingColumns=True)
    return together, F.col("line"), list(map(F.col, keys))


def _quote(text: Column) -> Column:
    """Quote a cell if a reader might otherwise trim it, split it or take it for a comment."""
    needs_quotes = text.rlike(r'[",\r\n]|^[#%/ \t-\r\xa0\ufeff\x1a]|[ \t-\r\xa0\x1a]\z|^\z')
    quoted = F.concat(F.lit('"'), F.replace(text, F.lit('"'), F.lit('""')), F.lit('"'))
    return F.when(needs_quotes, quoted).otherwise(text)
