"""JSON Lines: from each line to the values of the wanted keys, as text.

The standard library parses each line. The engines' own JSON readers differ in what they take for
corrupt, and pyarrow's fails on the whole file if a key holds both numbers and text.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netexp_spark.io.status import Status

# Integers stay text, so that long ones are not rounded.
_DECODER = json.JSONDecoder(parse_int=str, parse_constant=str, strict=False)


def parse_objects(
    batches: Iterable[pa.RecordBatch], keys: Mapping[str, str]
) -> Iterator[pa.RecordBatch]:
    """Parse each line as a JSON object, and make a text column of each wanted key.

    `batches` comes from `parse`, with the whole line as its first field. `keys` maps the name of
    each new column to its JSON key.
    """
    for batch in batches:
        lines = pc.coalesce(batch["c0"], batch["i0"].cast(pa.string()), "").to_pylist()
        objects = list(map(_object_in, lines))
        statuses = batch["status"].to_numpy().copy()
        is_line = np.isin(statuses, (Status.DATA, Status.OTHER_HEADER))
        is_faulty = np.array([found is None for found in objects], np.bool_)
        statuses[is_line] = np.where(is_faulty, Status.NOT_JSON, Status.DATA)[is_line]
        columns = {name: batch[name] for name in batch.column_names if name not in ("i0", "c0")}
        for name, key in keys.items():
            values = (found.get(key) if found else None for found in objects)
            columns[name] = pa.array(list(map(_as_text, values)), pa.string())
        yield pa.RecordBatch.from_pydict(columns | {"status": statuses})


def list_keys(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Yield the keys of the objects in these batches from `parse`, each once."""
    keys: set[str] = set()
    for batch in batches:
        for line in batch["c0"].drop_null().to_pylist():
            keys.update(_object_in(line) or ())
    yield pa.record_batch([pa.array(list(map(_as_text, keys)), pa.string())], ["key"])


def _object_in(line: str) -> dict[str, Any] | None:
    try:
        found = _DECODER.decode(line)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def _as_text(value: object) -> bytes | None:
    if value is None:
        return None
    if not isinstance(value, str):
        value = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return value.encode(errors="replace")  # JSON can escape half of a surrogate pair
