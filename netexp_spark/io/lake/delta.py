"""The files of a Delta table's latest version, found by replaying its log.

The log is read through a `Store`, so that any URI which Spark can open serves, with no further jar
or credentials. The `deltalake` package would need its own credentials for each store. The format is
in PROTOCOL.md of github.com/delta-io/delta.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from netexp_spark.io.lake.parts import Parts
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.store import Entry, Store, is_uri, local_path

LOG = "_delta_log"

Action = Mapping[str, Any]

_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(
    r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10})|(\.[\w-]+))?\.(?:parquet|json)"
)
_ACTIONS = ("add", "metaData", "protocol", "sidecar")
# A table may have deletion vectors enabled. It is refused only if a live file has one.
_KNOWN_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview"),
    *("v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview"),
}


def live_parts(store: Store, root: Entry, name: str) -> Parts:
    """List the files of a Delta table's latest version, with their partitions and schema."""
    try:
        return _live_parts(store, root, name)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
        raise _damage_error(name, f"{type(error).__name__}: {error}") from None


def _live_parts(store: Store, root: Entry, name: str) -> Parts:
    log = f"{root.path}/{LOG}"
    version, steps = _steps(store.children(log), name)
    added: dict[tuple[str, str], Action] = {}
    latest: dict[str, Action] = {}
    for step in steps:
        for action in _actions(store, step, log):
            if file := action.get("add"):
                added[_identity(file)] = file
            elif file := action.get("remove"):
                added.pop(_identity(file), None)
            latest |= {kind: action[kind] for kind in ("metaData", "protocol") if action.get(kind)}
    _require_readable(latest["protocol"], list(added.values()), name)

    files, partitions = [], {}
    for (path, _), action in sorted(added.items()):
        where = local_path(path) if not is_uri(root.path) else path
        where = where if is_uri(path) or path.startswith("/") else f"{root.path}/{path}"
        if (file := store.entry(where)) is None:
            raise _damage_error(name, f"its log lists {path}, which is gone")
        files.append(file)
        values = dict(action.get("partitionValues") or {})
        partitions[file.path] = {key: value or None for key, value in values.items()}
    detected = {"format": "delta", "version": version}
    return Parts(files, partitions, _schema(latest["metaData"]), detected)


def _steps(log: Sequence[Entry], name: str) -> tuple[int, list[Entry]]:
    """The latest version, and the files that lead to it: a checkpoint, then later commits."""
    commits = {int(found[1]): entry for entry in log if (found := _COMMIT.fullmatch(entry.name))}
    pieces = defaultdict(list)
    for entry in log:
        if found := _CHECKPOINT.fullmatch(entry.name):
            pieces[int(found[1]), int(found[2] or 1), found[3] or ""].append(entry)
    whole = {start: own for (start, count, _), own in pieces.items() if len(own) == count}
    start = max(whole, default=-1)
    version = max([0, start, *commits])
    later = range(start + 1, version + 1)
    for absent in (number for number in later if number not in commits):
        raise _damage_error(name, f"version {absent} is missing from its log")
    return version, whole.get(start, []) + [commits[number] for number in later]


def _actions(store: Store, step: Entry, log: str) -> Iterator[Action]:
    with store.open(step.path) as file:
        if step.name.endswith(".json"):
            actions = [json.loads(line) for line in file if line.strip()]
        else:
            stored = pq.ParquetFile(file)
            kinds = [kind for kind in _ACTIONS if kind in stored.schema_arrow.names]
            actions = stored.read(kinds).to_pylist()
    for action in actions:
        if sidecar := action.get("sidecar"):
            path = f"{log}/_sidecars/{unquote(sidecar['path']).rpartition('/')[2]}"
            yield from _actions(store, Entry(path, False, 0, 0), log)
        else:
            yield action


def _identity(file: Action) -> tuple[str, str]:
    """The key of a file in the log: its path and its deletion vector.

    The path is not enough. A commit that deletes some of a file's rows both adds and removes that
    path, in either order.
    """
    vector = file.get("deletionVector") or {}
    return unquote(file["path"]), f"{vector.get('pathOrInlineDv')}@{vector.get('offset')}"


def _require_readable(protocol: Action, files: Sequence[Action], name: str) -> None:
    unknown = sorted(set(protocol.get("readerFeatures") or ()) - _KNOWN_FEATURES)
    if protocol["minReaderVersion"] > 3:
        unknown.append(f"reader version {protocol['minReaderVersion']}")
    if any(file.get("deletionVector") for file in files):
        unknown.append("deletion vectors")
    if unknown:
        raise InputError(
            f"{name} is a Delta table with {' and '.join(unknown)}, which only Delta's own reader "
            "can apply. Give Spark Delta's package and catalog, and name it as table:NAME."
        )


def _schema(metadata: Action) -> dict[str, str]:
    """Map each column's name to its name in the files, which differs under column mapping."""
    mode = dict(metadata.get("configuration") or {}).get("delta.columnMapping.mode", "none")
    return {
        field["name"]: field["name"]
        if mode == "none"
        else field["metadata"]["delta.columnMapping.physicalName"]
        for field in json.loads(metadata["schemaString"])["fields"]
    }


def _damage_error(name: str, cause: str) -> InputError:
    return InputError(f"The Delta table {name} is damaged ({cause}). Copy all of it again.")
