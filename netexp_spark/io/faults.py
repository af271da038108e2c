"""Refusing or skipping faulty rows, with a message that gives the place, fault and remedy."""

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from netexp_spark.io import limits
from netexp_spark.io.cells import Cells, Field
from netexp_spark.io.status import Status
from netexp_spark.io.table import Table
from netexp_spark.io.text.encoding import encoding_remedy
from netexp_spark.io.values import MISSING_LABELS
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count


def refuse_or_skip(
    table: Table,
    rows: DataFrame,
    tally: Mapping[Status, int],
    fields: Sequence[Field],
    cells: Mapping[int, Cells],
    cell_faults: Sequence[Column],
) -> int:
    """Raise an error for the first faulty row, or warn and return how many were skipped.

    `tally` counts the rows by verdict. `cell_faults` has `Cells.fault` for each of the fields.
    """
    found = [status for status in tally if status.is_fault]
    if not found:
        return 0
    total = sum(tally[status] for status in found)
    fatal = [status for status in found if not status.can_be_skipped]
    chosen = rows.where(F.col("verdict").isin(*map(int, fatal or found)))
    row = table.first(chosen.withColumn("faults", F.array(*cell_faults)))
    is_cell = row.verdict in row.faults and row.verdict >= Status.MISSING
    field = fields[row.faults.index(row.verdict)] if is_cell else None
    what, remedy = _describe(table, row, field, cells[field.index] if field else None)
    if fatal:
        raise InputError(f"{what}. {remedy}.")
    if not table.options.skip_bad_rows:
        which = f"all {total:,} malformed rows" if total > 1 else "it"
        raise InputError(f"{what}. {remedy}. To leave {which} out, pass --skip-bad-rows.")
    progress.warn(f"Skipped {format_count(total, 'malformed row')}. The first is {what}.")
    return total


def _describe(table: Table, row: Row, field: Field | None, cells: Cells | None) -> tuple[str, str]:
    """Return a row's place and fault, and the remedy. `field` is given if a cell is at fault."""
    if field is None or cells is None:
        cause, remedy = _explain_line_fault(table, row)
    else:
        cause, remedy = _explain_cell_fault(table, row, field, cells)
    return f"{table.locate(row)}: {cause}", remedy


def _explain_line_fault(table: Table, row: Row) -> tuple[str, str]:
    flag, status = table.options.flag, Status(row.verdict)
    expected = "the header has" if table.has_names else "the other rows have"
    fields = format_count(row.width, "field")
    return {
        Status.WRONG_WIDTH: (
            f"it has {fields}, but {expected} {table.width}",
            f"Mend it, check {flag('sep')}, or pass {flag('ragged')} if the rows may differ",
        ),
        Status.OPEN_QUOTE: ("a quote is opened and never closed", "Close or double the quote"),
        Status.TEXT_AFTER_QUOTE: (
            "a quoted value does not end at a separator",
            f"Close or double the quote, or check {flag('sep')}",
        ),
        Status.UNDECODABLE: (
            f"it is not valid {table.detected.get('encoding')}",
            encoding_remedy(table.options),
        ),
        Status.NOT_TEXT: (
            "it holds zero bytes, so it is not text",
            f"Check {flag('encoding')}",
        ),
        Status.NOT_JSON: ("it is not one JSON object", "Mend it"),
        Status.TOO_LONG: (
            f"it is longer than the limit of {limits.in_mib(limits.LINE_BYTES)}",
            "Check that the file is a table, with a row on each line",
        ),
        Status.OTHER_HEADER: (
            "its header differs from that of the first file",
            "Give all the parts the same columns in the same order",
        ),
    }[status]


def _explain_cell_fault(table: Table, row: Row, field: Field, cells: Cells) -> tuple[str, str]:
    flag, status = table.options.flag, Status(row.verdict)
    value = cells.value_in(row)
    noun = {"id": "id", "weight": "weight", "number": "value"}.get(field.role, field.name)
    shown = (
        f"the {noun} {value if not isinstance(value, str) else repr(value[:60])} in {cells.title}"
    )
    as_it_stands = f"pass {flag('exact-ids')} if it is meant"
    exact = as_it_stands if table.is_text else "cast it to long or string"
    is_label = field.role == "group" and value in MISSING_LABELS
    is_word = field.role == "id" and isinstance(value, str) and value != ""
    return {
        Status.MISSING: (f"{shown} stands for a missing value", f"Fill it in, or {as_it_stands}")
        if (is_label or is_word) and not table.options.exact_ids
        else (f"the {noun} in {cells.title} is missing", "Fill it in"),
        Status.ROUNDED_ID: (
            f"{shown} is in scientific notation or has been a float, so it may have lost digits",
            f"Export the ids again as text, or {exact}",
        ),
        Status.FRACTIONAL_ID: (
            f"{shown} is not a whole number",
            "Put the values into a few groups first"
            if field.role == "segment"
            else f"Choose another column, or {exact}",
        ),
        Status.BROKEN_ID: (f"{shown} holds a line break", f"Look for a stray quote, or {exact}"),
        Status.NOT_A_NUMBER: (
            f"{shown} is not a finite number, or not written like the others",
            f"Mend it, choose another column, or check {flag('decimal')}",
        ),
        Status.NEGATIVE: (
            f"{shown} is negative",
            "Filter such rows out with --where, or drop --weight",
        ),
        Status.AMBIGUOUS_NUMBER: (
            f"{shown} could have decimals or thousands",
            f"Pass {flag('decimal')} point or {flag('decimal')} comma",
        ),
        Status.MIXED_UNITS: (
            f"{shown} is not in the same currency or unit as all the others",
            "Write the whole column in one way",
        ),
    }[status]
