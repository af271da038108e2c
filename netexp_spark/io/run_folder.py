"""Writing a run folder so that it appears whole or not at all."""

import ctypes
import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import column
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.ids import has_text
from netexp_spark.io import saved_run
from netexp_spark.io.claim import Claim
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.store import LocalStore, Store, is_uri


class RunFolder:
    def __init__(
        self,
        store: Store,
        target: str,
        claim: Claim,
        table_format: str,
        check_target: Callable[[], None],
    ) -> None:
        self._check_target = check_target
        self._store, self._target, self._claim, self._format = store, target, claim, table_format
        self.tables: dict[str, str] = {}
        self.scratch = store.for_engine(claim.scratch)  # deleted when the run ends

    def write_table(self, name: str, frame: DataFrame) -> None:
        self.tables[name] = f"{name}.{self._format}"
        path = f"{self._claim.new}/{self.tables[name]}"
        if self._format == "parquet":
            write_parquet(frame, self._store.for_engine(path))
        else:
            self._write_file(path, *_csv_lines(frame))

    def write_columns(self, name: str, file: str, frame: DataFrame) -> None:
        """One tab-separated file without a header, from numbers. Columns from `_` only sort it."""
        self.tables[name] = file
        shown = [name for name in frame.columns if not name.startswith("_")]
        line = F.concat_ws("\t", *(F.col(name).cast("string") for name in shown))
        self._write_file(f"{self._claim.new}/{file}", frame, line, list(map(F.col, frame.columns)))

    def _write_file(self, path: str, rows: DataFrame, line: Column, order: list[Column]) -> None:
        parts = f"{path}.parts"
        engine_of(rows).write_lines(rows, line, order, self._store.for_engine(parts))
        [part] = [entry for entry in self._store.children(parts) if entry.name.startswith("part-")]
        self._store.rename(part.path, path)
        self._store.delete(parts)

    def publish(self, summary: Mapping[str, object], report: str) -> None:
        store, claim = self._store, self._claim
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
        store.write(f"{claim.new}/{saved_run.REPORT}", report.encode(errors="replace"))
        store.write(f"{claim.new}/{saved_run.SUMMARY}", text.encode(errors="replace"))
        claim.check_held()
        self._check_target()  # someone may have put their own folder there during the run
        if store.entry(self._target):
            if isinstance(store, LocalStore) and _swap(claim.new, self._target):
                return
            store.rename(self._target, claim.old)
        store.rename(claim.new, self._target)


def write_parquet(frame: DataFrame, path: str) -> None:
    # Ids are too many for a dictionary, and finding that out takes a third of the time.
    engine_of(frame).write_parquet(frame, path, plain=("id", "src", "dst", "ego"))


@contextmanager
def run_folder(
    store: Store, out: str, *, overwrite: bool, table_format: str, inputs: Sequence[str]
) -> Iterator[RunFolder]:
    """Claim `out` before any work. Unless the run is published, nothing there changes."""
    with writable(out):
        target = _resolved(store, out)
        check_target = partial(_check_replaceable, store, target, out, overwrite, inputs)
        check_target()
        claim = Claim(store, target, out)
    try:
        with writable(out):
            claim.acquire()
            check_target()  # an earlier result may just have been published, or put back
        yield RunFolder(store, target, claim, table_format, check_target)
    finally:
        claim.release()


def require_replaceable(store: Store, out: str, inputs: Sequence[str]) -> None:
    """What `run_folder` will refuse, even with --overwrite."""
    with writable(out), progress.listening(progress.Silence()):
        _check_replaceable(store, _resolved(store, out), out, True, inputs)


@contextmanager
def writable(out: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write --out {out}: {error.strerror or error}. Choose another folder."
        ) from None


def _resolved(store: Store, path: str) -> str:
    if not path.strip():
        raise InputError("--out is empty. Name the folder to write.")
    absolute = store.absolute(path)
    return absolute if is_uri(path) else os.path.realpath(absolute)


def _check_replaceable(
    store: Store, target: str, out: str, overwrite: bool, inputs: Sequence[str]
) -> None:
    existing = store.entry(target)
    if existing is None:
        return
    summary = saved_run.summary_of(store, target) if existing.is_folder else None
    is_empty = existing.is_folder and not store.children(target)
    if summary is None and not is_empty:
        raise InputError(
            f"--out {out} exists and is not a netexp run folder, "
            "so not even --overwrite replaces it. "
            "Choose another folder."
        )
    if not overwrite:
        raise InputError(
            f"--out {out} already exists. Pass --overwrite to replace it, or choose another folder."
        )
    for path in inputs:
        if _is_inside(store, path, target):
            raise InputError(
                f"--out {out} holds the input {path}, which would be lost. Choose another folder."
            )
    ours = {saved_run.SUMMARY, saved_run.REPORT, *(summary or {}).get("tables", {}).values()}
    for entry in store.children(target):
        if entry.is_folder and saved_run.summary_of(store, entry.path):
            raise InputError(
                f"--out {out} holds another run, {entry.name}, which would be lost. "
                "Move it away, or choose another folder."
            )
        if entry.name not in ours and not entry.name.startswith("."):
            progress.warn(f"Replacing {out} also deletes {entry.name}, which netexp did not write.")


def _is_inside(store: Store, path: str, folder: str) -> bool:
    """Whether the path, or anything that it matches as a glob, lies in the folder."""
    is_local = not is_uri(path) or path.startswith("file:")
    if is_local:
        store, path = LocalStore(), path.removeprefix("file:").replace("///", "/")
        folder = os.path.realpath(folder.removeprefix("file:"))
    with suppress(OSError):  # it is on another file system
        path = store.absolute(path)
        paths = [path, *(entry.path for entry in store.matches(path))]
        paths += map(os.path.realpath, paths.copy()) if is_local else []
        return any(f"{found}/".startswith(f"{folder}/") for found in paths)
    return False


def _swap(one: str, other: str) -> bool:
    """Exchange two folders in one step, where Linux and the file system can."""
    if sys.platform != "linux":
        return False
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return (
        rename is not None
        and rename(here, os.fsencode(one), here, os.fsencode(other), exchange) == 0
    )


def _csv_lines(frame: DataFrame) -> tuple[DataFrame, Column, list[Column]]:
    """The header and the rows, their text, and an order in which equal tables are equal files."""
    cells = [
        _quoted(column(name)) if has_text(frame, name) else column(name).cast("string")
        for name in frame.columns
    ]
    line = F.concat_ws(",", *(F.coalesce(cell, F.lit("")) for cell in cells))
    keys = {f"key{at}": column(name) for at, name in enumerate(frame.columns)}
    rows = frame.select(line.alias("line"), *(key.alias(name) for name, key in keys.items()))
    header = frame.sparkSession.range(1).select(F.lit(",".join(frame.columns)).alias("line"))
    # The header's keys are all null, and so come first.
    together = header.unionByName(rows, allowMissingColumns=True)
    return together, F.col("line"), list(map(F.col, keys))


def _quoted(text: Column) -> Column:
    """Quoted wherever a reader might trim it, split it or take it for a comment."""
    needs_quotes = text.rlike(r'[",\r\n]|^[#%/ \t-\r\xa0\ufeff\x1a]|[ \t-\r\xa0\x1a]\z|^\z')
    quoted = F.concat(F.lit('"'), F.replace(text, F.lit('"'), F.lit('""')), F.lit('"'))
    return F.when(needs_quotes, quoted).otherwise(text)
