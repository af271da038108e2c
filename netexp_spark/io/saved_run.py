"""Recognising a run folder, checking its format version, and finding a table in it."""

import json
from contextlib import suppress
from typing import Any

from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.store import Store, folders_above
from netexp_spark.runtime.version import __version__

FORMAT_VERSION = 1
SUMMARY, REPORT = "summary.json", "report.html"
INCOMPLETE = "_INCOMPLETE"  # stands in a folder on an object store while its files are moved
TABLE_FORMATS = ("parquet", "csv")

# The tables that may be read in place of one that a run lacks. For example, an assignment lists
# every node and its cluster, so it can stand in for the nodes or the clusters.
_STAND_INS = {
    "clusters": ("assignment", "communities"),
    "communities": ("clusters", "assignment"),
    "nodes": ("clusters", "assignment"),
    "degrees": ("nodes",),
    "sizes": ("community_scores",),
}


def summary_of(store: Store, folder: str) -> dict[str, Any] | None:
    """Read a folder's summary.json. Returns None unless netexp wrote the folder."""
    entry = store.entry(f"{folder}/{SUMMARY}")
    if entry is None or entry.is_folder:
        return None
    with store.open(entry.path) as file:
        try:
            summary = json.load(file)
        except ValueError:
            return None
    is_ours = (
        isinstance(summary, dict) and {"format_version", "command", "versions"} <= summary.keys()
    )
    return summary if is_ours else None


def run_of(store: Store, name: str) -> tuple[str, dict[str, Any]] | None:
    """Return the run folder and its summary, if `name` is a run folder or a table in one."""
    path = store.absolute(name)
    parent, _, file = path.rpartition("/")
    require_whole(store, name)
    folder, summary = path, summary_of(store, path)
    if summary is None and parent:
        with suppress(OSError):  # a folder that may not be read is not the user's run
            above = summary_of(store, parent)
            if above and file in above.get("tables", {}).values():
                folder, summary = parent, above
    if summary is None:
        return None
    _check_version(summary, name)
    return folder, summary


def require_whole(store: Store, name: str) -> None:
    """Refuse a run folder that is being replaced, and anything in one."""
    path = store.absolute(name)
    for folder in [path, *folders_above(path)[-2:]]:
        with suppress(OSError):  # a folder that may not be read is not the user's run
            if store.entry(f"{folder}/{INCOMPLETE}"):
                raise InputError(
                    f"The run folder {folder} is incomplete: a job is replacing it, or was stopped "
                    "while it did. Wait for the job, or run it again, which first puts the earlier "
                    "run back."
                )


def table_in(store: Store, name: str, table: str) -> str | None:
    """The path of the table if `name` is a run folder or one of its tables, else None."""
    path, run = store.absolute(name), run_of(store, name)
    if run is None:
        if store.entry(f"{path}/{REPORT}") and store.entry(f"{path}/{SUMMARY}"):
            raise InputError(
                f"{name}/{SUMMARY} is damaged. Run the job again, "
                "or name the table inside the folder."
            )
        return None
    folder, summary = run
    if folder != path:
        return name
    for candidate in (table, *_STAND_INS.get(table, ())):
        if found := saved_table(store, name, candidate):
            return found
    raise InputError(
        f"{name} is a run of `netexp {summary['command']}`, which has no table of {table}. "
        "Give a run folder that has one, or a file."
    )


def saved_table(store: Store, folder: str, table: str) -> str | None:
    paths = (f"{folder.rstrip('/')}/{table}.{suffix}" for suffix in TABLE_FORMATS)
    return next((path for path in paths if store.entry(store.absolute(path))), None)


def _check_version(summary: dict[str, Any], name: str) -> None:
    version = summary["format_version"]
    if version != FORMAT_VERSION:
        raise InputError(
            f"{name} has format_version {version!r}, but netexp {__version__} reads version "
            f"{FORMAT_VERSION}. Upgrade netexp, or run the job again."
        )
