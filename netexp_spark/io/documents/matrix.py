"""Adjacency and incidence matrices in delimited text, with or without row and column names.

They are split by `tokenise`, so that separators, quotes and comments work as in any other text.
"""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netexp_spark.io import names
from netexp_spark.io.documents.document import Document, Malformed
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.status import Status
from netexp_spark.io.text.sample import SampleRow, is_number
from netexp_spark.io.text.tokens import tokenise
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

_ZERO = r"^(-?0*[.,]?0*([eE][-+]?0+)?|(?i:false))$"


def matrix_kind(
    rows: list[SampleRow], name: str, options: ReadOptions, *, is_all: bool
) -> str | None:
    """Return `adjacency` or `incidence` if a file's first rows look like such a matrix.

    `is_all` says that the rows are the whole file, so that its height is known.
    """
    if (
        len(rows) < 3
        or len(rows[1].fields) < 3
        or names.end_columns(rows[0].fields, or_short=False)
    ):
        return None
    top, width = rows[0].fields, len(rows[1].fields)
    cells = [cell for row in rows[1:50] for cell in row.fields[1:]]
    if len(top) not in (width, width - 1) or not all(not cell or is_number(cell) for cell in cells):
        return None
    zeros = sum(map(_is_zero, cells))
    is_binary = all(_is_zero(cell) or re.fullmatch(r"1([.,]0*)?(e\+0+)?", cell) for cell in cells)
    row_names, column_names = [row.fields[0] for row in rows[1:]], top[len(top) - width + 1 :]
    has_corner = len(top) < width or not is_number(top[0])
    # With names, a matrix has a corner cell that is not a number, and no row name twice.
    if has_corner and len(set(row_names)) == len(row_names):
        if set(row_names) <= set(column_names) and (not is_all or len(row_names) == width - 1):
            return "adjacency"
        if is_binary and zeros and (width > 3 or not top[0]):
            return "incidence"
        if not top[0] and width > 4 and zeros > len(cells) / 3:
            return "incidence"
    if any(_is_bare_square(body, width, is_binary, is_all) for body in (rows, rows[1:])):
        return "adjacency"
    if is_binary and width > 3 and all(cell in ("0", "1") for cell in top + row_names):
        raise InputError(
            f"{name} holds only 0 and 1, so it could be a matrix or a list of edges. "
            f"Pass {options.flag('input-format')} incidence or csv."
        )
    return None


def _is_bare_square(rows: list[SampleRow], width: int, is_binary: bool, is_all: bool) -> bool:
    """Whether rows without names are an adjacency matrix."""
    cells = [row.fields for row in rows]
    is_square = len(cells) == width if is_all else len(cells) < width
    if not is_square or any(len(row) != width or not is_number(row[0]) for row in cells):
        return False
    if width == 3 and cells != list(map(list, zip(*cells, strict=True))):  # three weighted edges
        return False
    has_no_loops = all(_is_zero(row[at]) for at, row in enumerate(cells))
    return has_no_loops or (is_binary and {row[0] for row in cells} <= {"0", "1"})


def read_matrix(text: bytes, sep: str, kind: str, options: ReadOptions) -> Document:
    """Read a matrix as a graph, with an edge for each cell that is not zero or empty."""
    records = tokenise(text, sep)
    kept = ~np.isin(records.statuses, (Status.BLANK, Status.COMMENT))
    rows = np.flatnonzero(kept & (records.lines >= options.skip_lines))
    if len(rows) < 2:
        raise Malformed("it has fewer than two rows")
    top, width = records.record(rows[0]), int(records.widths[rows[-1]])
    has_header = options.header
    if has_header is None:
        has_header = (
            len(top) < width
            or not all(map(is_number, top))
            or (kind == "adjacency" and len(rows) == width + 1)
        )
    body = rows[has_header:]
    for row in body[records.widths[body] != width][:1]:
        cells = format_count(records.widths[row], "cell")
        raise Malformed(f"it has {cells}, not {width}", int(records.lines[row]) + 1)

    row_ids, column_ids, has_row_names = _find_ids(
        records.column(0).take(body), top if has_header else None, width, kind
    )
    count = width - has_row_names

    cells = records.fields.take(
        (records.starts[body, None] + np.arange(has_row_names, width)).ravel()
    )
    filled = np.flatnonzero(pc.invert(pc.match_substring_regex(cells, _ZERO)))
    weights = cells.take(filled)
    for value in pc.unique(weights).to_pylist():
        if not is_number(value) and value.lower() != "true":
            row = body[filled[pc.index(weights, value).as_py()] // count]
            raise Malformed(f"the cell {value[:40]!r} is not a number", int(records.lines[row]) + 1)
    edges = pa.table(
        {
            "src": row_ids.take(filled // count),
            "dst": column_ids.take(filled % count),
            "weight": weights,
        }
    )
    if kind == "incidence":
        return Document(edges, row_ids, column_ids)
    halved = drop_mirrored_entries(edges)
    return Document(halved, row_ids, undirected=len(halved) < len(edges))


def _find_ids(
    firsts: pa.Array, header: list[str] | None, width: int, kind: str
) -> tuple[pa.Array, pa.Array, bool]:
    """Return the ids of the rows and of the columns, and whether the first column holds names.

    `firsts` is that column, below any header. A side without names is numbered from 1, unless it
    can take the other side's names, as in an adjacency matrix.
    """
    has_row_names = not all(map(is_number, filter(None, firsts.to_pylist())))
    if header is not None:
        is_square = kind == "adjacency" and len(firsts) == width - 1
        has_row_names |= len(header) < width or not header[0] or is_square
    row_ids = firsts if has_row_names else _ids_from_one(len(firsts))
    count = width - has_row_names
    column_ids = _ids_from_one(count) if header is None else pa.array(header[-count:], pa.string())
    has_header = header is not None
    if kind == "adjacency" and has_header != has_row_names and len(firsts) == count:
        row_ids = column_ids = column_ids if has_header else row_ids
    _check_names(row_ids, column_ids, count, kind)
    return row_ids, column_ids, has_row_names


def _is_zero(cell: str) -> bool:
    return re.fullmatch(_ZERO, cell) is not None


def _ids_from_one(count: int) -> pa.Array:
    return pa.array(np.arange(1, count + 1)).cast(pa.string())


def _check_names(row_ids: pa.Array, column_ids: pa.Array, count: int, kind: str) -> None:
    if len(column_ids) != count:
        names, columns = format_count(len(column_ids), "name"), format_count(count, "column")
        raise Malformed(f"its header has {names} for {columns}")
    for side, ids in (("row", row_ids.to_pylist()), ("column", column_ids.to_pylist())):
        if "" in ids or len(set(ids)) < len(ids):
            raise Malformed(f"a {side} has no name, or the same name as another")
    if kind == "adjacency" and set(row_ids.to_pylist()) != set(column_ids.to_pylist()):
        raise Malformed("its rows and columns are not the same nodes")


def drop_mirrored_entries(edges: pa.Table) -> pa.Table:
    """Keep one triangle of a symmetric matrix. Keeping both would double every weight."""
    mirrored = edges.select(["dst", "src", "weight"]).rename_columns(edges.column_names)
    order = [("src", "ascending"), ("dst", "ascending")]
    if edges.sort_by(order).equals(mirrored.sort_by(order)):
        return edges.filter(pc.less_equal(edges["src"], edges["dst"]))
    return edges
