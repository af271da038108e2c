"""Writing a run folder so that it appears whole or not at all."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.base import Engine
from netexp_spark.io import saved_run, writing
from netexp_spark.io.lock import FolderLock
from netexp_spark.runtime import progress
from netexp_spark.runtime.disks import full_disk_error, is_full_disk
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.globs import matches
from netexp_spark.runtime.store import LocalStore, Store, is_uri, local_path, real_path


class RunFolder:
    """A run folder that is being written. Nothing appears at the target until `publish`."""

    def __init__(
        self,
        store: Store,
        lock: FolderLock,
        table_format: str,
        check_target: Callable[[], None],
    ) -> None:
        self._check_target = check_target
        self._store, self._lock, self._format = store, lock, table_format
        self.tables: dict[str, str] = {}
        self.scratch = store.for_engine(lock.scratch)  # deleted when the run ends

    def require_shared(self, engine: Engine, out: str) -> None:
        writing.require_shared(engine, self._store.for_engine(self._lock.heartbeat_file), out)

    def write_table(self, name: str, frame: DataFrame) -> None:
        self.tables[name] = f"{name}.{self._format}"
        path = f"{self._lock.new}/{self.tables[name]}"
        if self._format == "parquet":
            writing.write_checked_parquet(frame, self._store, path)
        else:
            writing.write_file(*writing.csv_lines(frame), self._store, path)

    def write_columns(self, name: str, file: str, frame: DataFrame) -> None:
        """Write numeric columns as one sorted, tab-separated file without a header.

        A column whose name starts with `_` is used for sorting, but is not written.
        """
        self.tables[name] = file
        shown = [name for name in frame.columns if not name.startswith("_")]
        line = F.concat_ws("\t", *(F.col(name).cast("string") for name in shown))
        order = list(map(F.col, frame.columns))
        writing.write_file(frame, line, order, self._store, f"{self._lock.new}/{file}")

    def publish(
        self, summary: Mapping[str, object], report: str, texts: Mapping[str, str] = {}
    ) -> None:
        """Write the report, the summary and any `texts`, and move the folder to its target."""
        store, lock = self._store, self._lock
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"
        for name, content in {**texts, saved_run.REPORT: report, saved_run.SUMMARY: text}.items():
            store.write(f"{lock.new}/{name}", content.encode(errors="replace"))
        lock.check_held()
        self._check_target()  # someone may have put their own folder there during the run
        lock.replacement.carry_out()


@contextmanager
def open_run_folder(
    store: Store, out: str, *, overwrite: bool, table_format: str, inputs: Sequence[str]
) -> Iterator[RunFolder]:
    """Lock `out` before any work starts. Nothing there changes unless the run is published."""
    with explain_write_errors(out):
        target = _resolve(store, out)
        check_target = partial(_check_replaceable, store, target, out, overwrite, inputs)
        check_target()
        lock = FolderLock(store, target, out)
    try:
        with explain_write_errors(out):
            lock.acquire()
            check_target()  # an earlier result may just have been published, or put back
        yield RunFolder(store, lock, table_format, check_target)
    finally:
        lock.release()


def require_replaceable(store: Store, out: str, inputs: Sequence[str]) -> None:
    """Raise any error with which `open_run_folder` would refuse `out`, even with --overwrite."""
    with explain_write_errors(out), progress.listen(progress.Silence()):
        _check_replaceable(store, _resolve(store, out), out, True, inputs)


@contextmanager
def explain_write_errors(out: str) -> Iterator[None]:
    """Turn an `OSError` into an error about --out."""
    try:
        yield
    except OSError as error:
        if is_full_disk(error):
            raise full_out_error(out) from None
        raise InputError(
            f"Cannot write --out {out}: {error.strerror or error}. Choose another folder."
        ) from None


def full_out_error(out: str) -> SetupError:
    return full_disk_error("--out", out, "choose another folder")


def _resolve(store: Store, path: str) -> str:
    if not path.strip():
        raise InputError("--out is empty. Name the folder to write.")
    absolute = store.absolute(path)
    return absolute if is_uri(path) else real_path(absolute)


def _check_replaceable(
    store: Store, target: str, out: str, overwrite: bool, inputs: Sequence[str]
) -> None:
    """Refuse a target that may not be replaced, and warn of other files that would be deleted."""
    existing = store.entry(target)
    if existing is None:
        return
    if existing.is_folder and store.entry(f"{target}/{saved_run.INCOMPLETE}"):
        # Taking the lock restores any earlier run, and this check is then repeated.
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
    ours |= set((summary or {}).get("texts", ()))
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
        store, path = LocalStore(), local_path(path)
        folder = real_path(local_path(folder))
    with suppress(OSError):  # it is on another file system
        path = store.absolute(path)
        paths = [path, *(entry.path for entry in matches(store, path))]
        paths += map(real_path, paths.copy()) if is_local else []
        return any(f"{found}/".startswith(f"{folder}/") for found in paths)
    return False
