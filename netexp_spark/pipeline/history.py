"""What earlier runs left: whether a step is up to date, and the last run before this one."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence

from netexp_spark import __version__
from netexp_spark.io import saved_run
from netexp_spark.io.formats import CATALOG
from netexp_spark.io.lake.listing import READ_LOGS
from netexp_spark.io.source import Source, explain_os_errors
from netexp_spark.runtime.store import Entry, Store, files_under

_MOST_HASHED_BYTES = 2**26


def fingerprint(
    options: Mapping[str, object], inputs: Sequence[str], store_of: Callable[[str], Store]
) -> str | None:
    """A hash of a step's options and inputs. The step runs again when it changes.

    It is None if an input is a catalog's table, because nothing tells whether that has changed.
    """
    if any(path.startswith(CATALOG) for path in inputs):
        return None
    marks = []
    for path in inputs:
        with explain_os_errors(path):
            store = store_of(path)
            roots = Source.roots_of(store, path)
            # A commit to a table's log can change its rows and none of its other files.
            logs = (store.entry(f"{root.path}/{log}") for root in roots for log in READ_LOGS)
            roots += list(filter(None, logs))
            files = [file for root in roots for file in files_under(store, root)]
            is_small = sum(file.size for file in files) <= _MOST_HASHED_BYTES
            marks.append([_mark(store, file, is_small) for file in files])
    text = json.dumps([__version__, options, marks], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def is_current(store: Store, out: str, mark: str | None) -> bool:
    """Whether a step's run folder is whole, and was made with this fingerprint."""
    folder = store.absolute(out)
    summary = saved_run.summary_of(store, folder)
    if mark is None or summary is None or summary.get("fingerprint") != mark:
        return False
    return not store.entry(f"{folder}/{saved_run.INCOMPLETE}") and all(
        store.entry(f"{folder}/{name}") for name in (saved_run.REPORT, *summary["tables"].values())
    )


def earlier_folder(store: Store, out: str, step: str) -> str:
    """The step's folder in the previous run, or "" if there is none.

    Runs are the folders beside `out`. The previous one is the last, by name, that comes before
    `out` and finished the step.
    """
    parent, _, own = store.absolute(out).rpartition("/")
    for entry in reversed(store.children(parent or "/")):
        is_earlier = entry.is_folder and entry.name < own and not entry.name.startswith(".")
        if is_earlier and saved_run.summary_of(store, f"{entry.path}/{step}"):
            return f"{entry.path}/{step}"
    return ""


def _mark(store: Store, file: Entry, is_small: bool) -> object:
    """Stands for a file's content: its hash if the input is small, else its size and time."""
    if not is_small:
        return file.path, file.size, file.modified
    with store.open(file.path) as content:
        return file.path, hashlib.sha256(content.read()).hexdigest()
