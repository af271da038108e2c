"""Listing the files that hold a table's rows.

The folder of a table with a log also has files of deleted and unfinished rows. So the log is read
for Delta tables and streams, and Hudi and Iceberg tables are refused.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from urllib.parse import unquote

from netexp_spark.io.lake.parts import Parts, partitions_below
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.globs import fixed_part
from netexp_spark.runtime.store import Entry, Store, folders_above, visible

DELTA, STREAM = "Delta", "streaming"
_LOGS = {"_delta_log": DELTA, ".hoodie": "Hudi", "metadata": "Iceberg", "_spark_metadata": STREAM}
READ_LOGS = [log for log, kind in _LOGS.items() if kind in (DELTA, STREAM)]
_ICEBERG_STATE = re.compile(r"(v\d+|\d+-[\w-]+)(\.gz)?\.metadata\.json(\.gz)?")
_COLUMNAR = (".parquet", ".orc")


def find_parts(store: Store, name: str, roots: Sequence[Entry]) -> Parts:
    """List the data files under `roots`, which are the files and folders that `name` matches."""
    path = store.absolute(name)
    is_named = [root.path for root in roots] == [path]
    kind = _kind_of(store, roots[0].path) if len(roots) == 1 and roots[0].is_folder else None
    if kind == DELTA:
        from netexp_spark.io.lake.delta import live_parts

        return live_parts(store, roots[0], name)
    if kind == STREAM:
        committed = _read_committed_names(store, roots[0].path, name)
        inside = _walk(store, visible(store.children(roots[0].path)), name)
        files = [file for file in inside if file.name in committed]
    else:
        files = list(_walk(store, roots, name))
    # A single file that the user names is read, even if it belongs to a table with a log.
    if (roots[0].is_folder or not is_named) and any(f.name.endswith(_COLUMNAR) for f in files):
        _require_outside_tables(store, roots, name)
    return Parts(files, partitions_below(path if is_named else fixed_part(path), files))


def _walk(store: Store, entries: Sequence[Entry], name: str) -> Iterator[Entry]:
    for entry in entries:
        if not entry.is_folder:
            yield entry
            continue
        children = store.children(entry.path)
        has_log = any(child.name in _LOGS for child in children)
        if has_log and (kind := _kind_of(store, entry.path)) not in (None, STREAM):
            raise _refusal_error(name, entry.path, kind)
        yield from _walk(store, visible(children), name)


def _require_outside_tables(store: Store, roots: Sequence[Entry], name: str) -> None:
    """Refuse files that lie inside a table with a log, as they may hold deleted rows."""
    for folder in sorted({folder for root in roots for folder in folders_above(root.path)}):
        with suppress(OSError):  # a folder that may not be read is not part of the user's table
            if (kind := _kind_of(store, folder)) not in (None, STREAM):
                raise _refusal_error(name, folder, kind)


def _kind_of(store: Store, folder: str) -> str | None:
    """The kind of table whose log is in this folder, if there is one."""
    for log, kind in _LOGS.items():
        if (entry := store.entry(f"{folder}/{log}")) and entry.is_folder:
            names = (child.name for child in store.children(entry.path))
            if kind != "Iceberg" or any(map(_ICEBERG_STATE.fullmatch, names)):
                return kind
    return None


def _refusal_error(name: str, folder: str, kind: str | None) -> InputError:
    remedy = (
        "Name that one folder, and choose rows with --where"
        if kind == DELTA
        else f"Give Spark {kind}'s package and catalog, and name it as table:NAME"
    )
    return InputError(
        f"{name} takes files from the {kind} table {folder}, where only the log tells live rows "
        f"from deleted ones. {remedy}."
    )


def _read_committed_names(store: Store, folder: str, name: str) -> set[str]:
    """The names of the files in the batches that Spark's structured streaming has finished."""
    names = set()
    for batch in store.children(f"{folder}/_spark_metadata"):
        if re.fullmatch(r"\d+(\.compact)?", batch.name):
            with store.open(batch.path) as file:
                lines = file.read().splitlines()[1:]  # the first is the format's version
            try:
                names |= {unquote(json.loads(line)["path"]).rpartition("/")[2] for line in lines}
            except (ValueError, KeyError, TypeError):
                raise InputError(f"The log of {name} is damaged. Copy all of it again.") from None
    return names
