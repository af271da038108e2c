"""Whether a step is up to date, and whether an input is still what it was."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence

from netexp_spark.io import saved_run
from netexp_spark.io.formats import CATALOG
from netexp_spark.io.lake.listing import READ_LOGS
from netexp_spark.io.source import Source, explain_os_errors
from netexp_spark.runtime.store import Entry, Store, files_under
from netexp_spark.runtime.version import __version__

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


def content_hash(store: Store, path: str) -> str:
    """A hash of what an input holds, which stays the same when it is moved or copied.

    Of a run folder, only the tables count.
    """
    with explain_os_errors(path):
        roots = Source.roots_of(store, path)
        files = [file for root in roots for file in files_under(store, root)]
        files = [file for file in files if file.name not in (saved_run.SUMMARY, saved_run.REPORT)]
        is_small = sum(file.size for file in files) <= _MOST_HASHED_BYTES
        marks = sorted(_file_hash(store, file) if is_small else str(file.size) for file in files)
    return hashlib.sha256(json.dumps(marks).encode()).hexdigest()


def _mark(store: Store, file: Entry, is_small: bool) -> object:
    """Stands for a file's content: its hash if the input is small, else its size and time."""
    if not is_small:
        return file.path, file.size, file.modified
    return file.path, _file_hash(store, file)


def _file_hash(store: Store, file: Entry) -> str:
    with store.open(file.path) as content:
        return hashlib.sha256(content.read()).hexdigest()
