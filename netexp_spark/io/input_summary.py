"""Telling the user how a table was read."""

from collections.abc import Mapping
from typing import Any

from netexp_spark.runtime import progress


def record(table: str, account: Mapping[str, Any]) -> None:
    """Show what was detected in a line, and keep all of it for the summary."""
    facts = [account["format"], account.get("compression"), account.get("encoding")]
    facts += [
        f"{key} {account[key]}"
        for key in ("version", "sheet", "separator", "decimal")
        if key in account
    ]
    if "ids" in account:
        facts.append(f"{account['ids']} as ids")
    if "header" in account:
        facts.append("a header" if account["header"] else "no header")
    facts += [f"{role} is column {column!r}" for role, column in account["columns"].items()]
    rows = [
        f"{count:,} {kind.replace('_', ' ')}" for kind, count in account["rows"].items() if count
    ]
    text = (
        f"{account['path']}: {', '.join(filter(None, facts))}. Rows: {', '.join(rows) or 'none'}."
    )
    progress.input_read(table, dict(account), text)
