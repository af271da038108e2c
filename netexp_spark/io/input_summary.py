"""The summary of how a table was read, which is printed and kept under `inputs` in summary.json."""

from collections.abc import Mapping, Sequence
from typing import Any

from netexp_spark.io.cells import Field
from netexp_spark.io.status import Status
from netexp_spark.io.table import Table
from netexp_spark.runtime import progress


def summarise(
    table: Table, fields: Sequence[Field], tally: Mapping[Status, int], skipped: int
) -> dict[str, object]:
    """List what was detected, which columns were used, and the number of rows of each kind."""

    def name_or_position(at: int) -> str | int:
        return table.columns[at] if table.has_names or at >= table.own_width else at + 1

    counts = {
        status.name.lower(): count for status, count in sorted(tally.items()) if not status.is_fault
    }
    return {
        "path": table.name,
        **table.detected,
        "columns": {f.name: name_or_position(f.index) for f in fields if f.name[:1] != "_"},
        "rows": {"data": 0} | counts | {"skipped": skipped},
    }


def record(table: str, summary: Mapping[str, Any]) -> None:
    """Show the summary to the user in one line, and keep all of it for summary.json."""
    facts = [summary["format"], summary.get("compression"), summary.get("encoding")]
    facts += [
        f"{key} {summary[key]}"
        for key in ("version", "sheet", "separator", "decimal")
        if key in summary
    ]
    if "ids" in summary:
        facts.append(f"{summary['ids']} as ids")
    if "header" in summary:
        facts.append("a header" if summary["header"] else "no header")
    facts += [f"{role} is column {column!r}" for role, column in summary["columns"].items()]
    rows = [
        f"{count:,} {kind.replace('_', ' ')}" for kind, count in summary["rows"].items() if count
    ]
    text = (
        f"{summary['path']}: {', '.join(filter(None, facts))}. Rows: {', '.join(rows) or 'none'}."
    )
    progress.input_read(table, dict(summary), text)
