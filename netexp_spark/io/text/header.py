"""Telling a header, and any titles above it, from data.

If the first row could be either, the error asks for --header or --no-header. The standard library's
`csv.Sniffer.has_header` cannot serve: it never reports doubt, knows no titles, and misses a header
such as `source,target` above ids that are text.
"""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

from netexp_spark.io import names
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.text.sample import SampleRow, is_number, is_rule, usual_width
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_MOST_TITLES = 30
_MISSING = {"", "na", "nan", "null", "none", "n/a", "\\n", "."}
_MOST_SUBHEADINGS = 2
_FEWEST_TO_COMPARE = 5  # rows, or repeats of a category
_MOST_CATEGORIES = 6
_TYPE = re.compile(
    r"(?i)<\w+>|\w+\(.+\)|(u|big|small|tiny)?int(eger)?\d*|(n?var)?char|(float|string|utf)\d*"
    r"|str|text|object|long|double|numeric|decimal|bool(ean)?|uuid|date(time)?\d*|timestamp|[iuf]64"
)


@dataclass(frozen=True)
class FileTop:
    titles: list[SampleRow]
    header: SampleRow | None
    body: list[SampleRow]
    header_is_distinct: bool = False  # no row of data could be the same
    subheadings: list[SampleRow] = field(default_factory=list)
    has_rules: bool = False


def split_top(rows: list[SampleRow], name: str, options: ReadOptions) -> FileTop:
    """Divide the first rows of a file into titles, a header, rows that describe it, and data."""
    if options.exact_ids:
        return _find_header(rows, set(), name, options)
    rules = {row.line for row in rows if is_rule(row.fields)}
    top = _find_header([row for row in rows if row.line not in rules], rules, name, options)
    count = _count_subheadings(top.body) if top.header else 0
    for row in top.body[:count]:
        progress.warn(
            f"{_show(row, name)} seems to describe the columns, so it was read as part of the "
            f"header. If it is data, pass {options.flag('exact-ids')}."
        )
    subheadings = top.body[:count]
    body = _without(top.body, subheadings)
    return replace(top, body=body, subheadings=subheadings, has_rules=bool(rules))


def _find_header(
    rows: list[SampleRow], rules: set[int], name: str, options: ReadOptions
) -> FileTop:
    """`rules` has the lines that were rows of dashes."""
    if options.header is False or not rows:
        return FileTop([], None, rows)
    numeric = _numeric_columns(rows)
    width = usual_width(rows)
    for at, row in enumerate(rows[:_MOST_TITLES]):
        body = [other for other in rows[at + 1 :] if other.fields != row.fields]
        spans_table = row.filled >= min(2, width) and width - 1 <= len(row.fields)
        if spans_table and _is_surely_header(row, body, numeric):
            if not _is_above_a_header(rows[at:], numeric):
                return FileTop(rows[:at], row, body, header_is_distinct=True)
        elif not _is_title(rows[at:], width, numeric):
            break
    else:
        at = 0
    titles, row, body = rows[:at], rows[at], rows[at + 1 :]
    others = _without(body, [row])
    below = _without(body, others[: _count_subheadings(others)])
    if not _recurs(row, others) and (
        row.line + 1 in rules or _is_unlike_its_columns(row, below, by_one_column=True)
    ):
        return FileTop(titles, row, others, header_is_distinct=True)
    if options.header or _guess_header(row, body, numeric, name, options):
        return FileTop(titles, row, body)
    return FileTop(titles, None, rows[at:])


def _count_subheadings(body: list[SampleRow]) -> int:
    """How many rows under a header give the columns' types, units or longer names."""
    for count in range(min(_MOST_SUBHEADINGS, len(body) - 1), 0, -1):
        below = body[count:]
        if all(
            (_names_types(row) and not _recurs(row, _without(below, [row])))
            or (row.filled > 1 and _is_unlike_its_columns(row, below, by_one_column=False))
            for row in body[:count]
        ):
            return count
    return 0


def _without(rows: list[SampleRow], headings: list[SampleRow]) -> list[SampleRow]:
    """Files that were joined end to end repeat their headings."""
    return [row for row in rows if all(row.fields != heading.fields for heading in headings)]


def _names_types(row: SampleRow) -> bool:
    return all(_TYPE.fullmatch(value) for value in row.fields if value)


def _is_unlike_its_columns(row: SampleRow, body: list[SampleRow], *, by_one_column: bool) -> bool:
    """Whether the row has words that could not be values of their columns.

    Every column must show it. With `by_one_column`, one is enough, if no other speaks against it.
    """
    others = _without(body, [row])
    is_common = len(others) < 0.9 * len(body)
    if len(others) < _FEWEST_TO_COMPARE or is_common or row.starts_with_hash:
        return False
    verdicts = []
    for at, value in enumerate(row.fields):
        column = [cell for other in others for cell in other.fields[at : at + 1]]
        if value and (value in column or value.lower() in _MISSING or is_number(value)):
            return False
        if value:
            verdicts.append(_stands_out(value, [v for v in column if v.lower() not in _MISSING]))
    return True in verdicts and False not in verdicts and (by_one_column or None not in verdicts)


def _stands_out(value: str, column: list[str]) -> bool | None:
    """Whether a value lacks what all of a column's have. None if they have nothing in common."""
    for pattern in ("@", "[0-9]"):
        if column and all(re.search(pattern, cell) for cell in column):
            is_like_a_name = re.fullmatch(r"[^\W\d]{2,}\d{0,2}([ _][^\W\d]+)*\d?", value)
            are_long_codes = min(map(len, column)) >= len(value) + 8
            return not re.search(pattern, value) or bool(is_like_a_name and are_long_codes)
    counts = Counter(column).values()
    are_categories = 0 < len(counts) <= _MOST_CATEGORIES and min(counts) >= _FEWEST_TO_COMPARE
    return True if are_categories else None


def _show(row: SampleRow, name: str) -> str:
    return f"{name}, line {row.line + 1}: {', '.join(row.fields[:4])!r}"


def _numeric_columns(rows: list[SampleRow]) -> list[int]:
    """The columns that hold mostly numbers in the later half of the rows, below any titles."""
    later = [row for row in rows[len(rows) // 2 :] if not row.starts_with_hash]
    numeric = []
    for at in range(usual_width(later)):
        values = [value for row in later for value in row.fields[at : at + 1]]
        present = [value for value in values if value.lower() not in _MISSING]
        if present and sum(map(is_number, present)) >= 0.7 * len(present):
            numeric.append(at)
    return numeric


def _has_words_for_numbers(row: SampleRow, numeric: list[int]) -> bool:
    values = [row.fields[at] for at in numeric if at < len(row.fields)]
    return not any(map(is_number, row.fields)) and any(v.lower() not in _MISSING for v in values)


def _recurs(row: SampleRow, body: list[SampleRow]) -> bool:
    """Whether one of the row's first two values appears again in those columns, as an id would."""
    values = set(row.fields[:2]) - {""}
    return any(values.intersection(other.fields[:2]) for other in body)


def _is_in_series(row: SampleRow, body: list[SampleRow]) -> bool:
    """Whether the row starts like user1 above user3, which makes user1 an id and not a heading."""
    numbered = re.compile(re.escape(row.fields[0].rstrip("0123456789_")) + r"_?\d+")
    matches = [bool(numbered.fullmatch(other.fields[0])) for other in (row, *body)]
    return matches[0] and any(matches[1:])


def _is_surely_header(row: SampleRow, body: list[SampleRow], numeric: list[int]) -> bool:
    """Whether the row has usual column names, or words above numbers, and they do not recur."""
    if row.fields[:3] == ["", "0", "1"]:  # pandas, for a frame without column names
        return True
    # A column named treatment may well hold that word, so only the id's name must not recur.
    heads_numbered_ids = 0 in numeric and names.is_heading(row.fields[:1])
    if _recurs(replace(row, fields=row.fields[:1]) if heads_numbered_ids else row, body):
        return False
    if names.is_heading(row.fields) and not _is_in_series(row, body):
        return not is_number(row.fields[0])
    return _has_words_for_numbers(row, numeric) and not row.starts_with_hash


def _is_above_a_header(rows: list[SampleRow], numeric: list[int]) -> bool:
    """Whether the first row, though it could be a header, is a title above the real one."""
    if len(rows) < 2 or rows[0].fields == rows[1].fields or names.end_columns(rows[0].fields):
        return False
    set_apart = rows[0].before_blank or len(rows[0].fields) != len(rows[1].fields)
    if _names_types(rows[1]):
        return False
    return names.is_heading(rows[1].fields) or (
        set_apart and _has_words_for_numbers(rows[1], numeric)
    )


def _is_title(rows: list[SampleRow], width: int, numeric: list[int]) -> bool:
    """Whether the first row is a title: it is shaped unlike the table, or is text above it."""
    row = rows[0]
    out_of_shape = row.filled < min(2, width) or not row.filled <= width <= len(row.fields)
    is_wordy = not is_number(row.fields[0]) and (
        0 in numeric or (row.filled == 1 and " " in row.fields[0])
    )
    for at, later in enumerate(rows[1:_MOST_TITLES], 1):
        if names.is_heading(later.fields) and not _recurs(later, rows[at + 1 :]):
            set_apart = any(above.before_blank for above in rows[:at])
            return out_of_shape or is_wordy or (set_apart and not is_number(row.fields[0]))
    return out_of_shape and (
        is_wordy or row.starts_with_hash or (row.before_blank and not is_number(row.fields[0]))
    )


def _guess_header(
    row: SampleRow, body: list[SampleRow], numeric: list[int], name: str, options: ReadOptions
) -> bool:
    """Decide whether a doubtful first row is a header, or raise an error if that is unclear."""
    shown = _show(row, name)
    for at, later in enumerate(body[:3]):
        if (
            names.end_columns(later.fields, or_short=False)
            and _is_surely_header(later, body[at + 1 :], numeric)
            and not _recurs(later, body[at + 1 :])
        ):
            raise InputError(
                f"{shown} could be a title or data, as line {later.line + 1} looks like a header. "
                f"Pass {options.flag('skip-lines')} {later.line} or --no-{options.prefix}header."
            )
    if names.end_columns(row.fields, or_short=False) and not _is_in_series(row, body):
        raise InputError(
            f"{shown} could be a header or data: its names are also ids below it. "
            f"Pass {options.header_flags}."
        )
    is_pandas_default = row.fields[:2] == ["0", "1"] and not numeric
    if not body or row.starts_with_hash or _recurs(row, body):
        return False
    if any(map(is_number, row.fields)) and not is_pandas_default:
        return False
    if any(
        _shape_of(value) == _shape_of(other.fields[at])
        for other in body
        for at, value in enumerate(row.fields[: min(2, len(other.fields))])
    ):
        if not numeric and all(re.fullmatch(r"[^\W\d][^\d@]*", value) for value in row.fields):
            progress.warn(
                f"{shown} was read as data. If it is a header, pass {options.flag('header')}."
            )
        return False
    if names.end_columns(row.fields):
        return True
    raise InputError(
        f"{shown} could be a header or data: it is unlike the rows below it. "
        f"Pass {options.header_flags}."
    )


def _shape_of(value: str) -> tuple[bool, ...]:
    """A few traits of a value, by which a heading may differ from the values below it."""
    has_digit = any(map(str.isdigit, value))
    return (
        has_digit,
        is_number(value),
        "@" in value,
        not has_digit and value[:1].isupper(),
        len(value) == 1,
    )
