"""How a text file is laid out: its separator, titles, header, width and index column."""

import re
from dataclasses import dataclass, field

from netexp_spark.io import names
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.text.header import FileTop, split_top
from netexp_spark.io.text.sample import SampleRow, find_separator, rows_of, usual_width
from netexp_spark.runtime import progress


@dataclass(frozen=True)
class TextLayout:
    sep: str
    width: int
    columns: list[str] | None = None  # one name for each field, if the file gives names
    skip_lines: int = 0  # at the top of every file, whatever they hold
    titles: list[list[str]] = field(default_factory=list)
    header: list[str] | None = None
    header_is_distinct: bool = False
    subheadings: list[list[str]] = field(default_factory=list)  # types or units, under the header
    has_rules: bool = False  # lines of dashes
    has_index: bool = False
    counts: tuple[int, ...] = ()  # the first row, if it could be "nodes edges"
    ragged: bool = False
    sample: list[SampleRow] = field(default_factory=list)


def find_layout(text: bytes, name: str, options: ReadOptions, *, one_column: bool) -> TextLayout:
    """Detect a file's layout from `text`, which is its first whole lines in UTF-8."""
    skip_lines, sep = options.skip_lines, options.sep
    if declared := re.match(rb'(?:\xef\xbb\xbf)?"?sep=(.)"?[^\w\r\n]*[\r\n]', text):  # Excel's way
        skip_lines, sep = max(1, skip_lines), declared[1].decode("latin-1") if sep is None else sep
    if sep is None:
        sep = find_separator(text, skip_lines, one_column=one_column)
    top = split_top(rows_of(text, sep, skip_lines), name, options)
    width, columns = _columns(top, text, name)
    if options.ragged:
        width = max([width, *(row.filled for row in top.body)]) if columns is None else width
    return TextLayout(
        sep=sep,
        width=width,
        columns=columns or _names_in_comment(text, sep, top, width),
        skip_lines=skip_lines,
        titles=[row.fields for row in top.titles],
        header=top.header.fields[: top.header.filled] if top.header else None,
        header_is_distinct=top.header_is_distinct,
        subheadings=[row.fields for row in top.subheadings],
        has_rules=top.has_rules,
        has_index=columns is not None and _has_index(columns, top.body),
        counts=() if top.header or options.header is False else _counts(top.body, width),
        ragged=options.ragged,
        sample=top.body,
    )


def _columns(top: FileTop, text: bytes, name: str) -> tuple[int, list[str] | None]:
    """The number of columns, and their names if the file has a header."""
    usual = usual_width(top.body)
    width = max((row.filled for row in top.body if len(row.fields) == usual), default=0)
    if top.header is None:
        return width, None
    columns = [top.header.fields[0].lstrip("#% "), *top.header.fields[1:]]
    if width == len(columns) + 1 and _has_row_names(top.header, top.body, text, name):
        return width, ["", *columns]
    width = max(top.header.filled, min(width, len(columns)))
    return width, columns[:width]


def _has_row_names(header: SampleRow, body: list[SampleRow], text: bytes, name: str) -> bool:
    """Whether a header is one name short because the first column holds R's row names.

    R gives those no heading. Any other header that is one name short is a fault.
    """
    firsts = [row.fields[0] for row in body]
    lines = text.removeprefix(b"\xef\xbb\xbf").splitlines()
    if all(lines[row.line].startswith(b'"') for row in (header, body[0])):
        return len(set(firsts)) == len(firsts)
    if firsts != [str(number + 1) for number in range(len(body))]:
        return False
    progress.warn(
        f"The header of {name} is one name short, so its first column was taken for row numbers. "
        "If it is not, add the missing name."
    )
    return True


def _has_index(columns: list[str], body: list[SampleRow]) -> bool:
    """Whether the first column is a row index, as pandas and R write one."""
    if len(columns) < 2 or not names.could_name_index(columns[0]):
        return False
    if names.plain(columns[0]) in ("", "unnamed0"):
        return True
    firsts = [row.fields[0] for row in body]
    counts_up = any(firsts == [str(start + n) for n in range(len(body))] for start in (0, 1))
    return counts_up and len(columns) > 2


def _names_in_comment(text: bytes, sep: str, top: FileTop, width: int) -> list[str] | None:
    """The column names in a comment just above the data, such as `# FromNodeId ToNodeId`."""
    if not top.body or top.body[0].line == 0:
        return None
    above = text.splitlines()[top.body[0].line - 1].removeprefix(b"\xef\xbb\xbf")
    rows = rows_of(above.lstrip(b"#% \t"), sep) if above.startswith((b"#", b"%")) else []
    if rows and rows[0].filled == width and names.is_heading(rows[0].fields):
        return rows[0].fields[:width]
    return None


def _counts(body: list[SampleRow], width: int) -> tuple[int, ...]:
    """The numbers in the first row, if they could be the counts of nodes and edges."""
    if len(body) < 2 or body[0].filled > 3 or body[0].filled < width <= len(body[0].fields):
        return ()
    fields = body[0].fields[: body[0].filled]
    return (
        tuple(map(int, fields)) if all(re.fullmatch(r"[1-9][0-9]{0,17}", f) for f in fields) else ()
    )
