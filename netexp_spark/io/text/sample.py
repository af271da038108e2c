"""The first rows of a text file, and the separator that splits them best.

The standard library's `csv.Sniffer` cannot serve: it finds only separators of one character, and
takes the decimal comma in `1;2;0,5` for the separator.
"""

import re
from collections import Counter
from dataclasses import dataclass

from netexp_spark.io import names
from netexp_spark.io.status import Status
from netexp_spark.io.text.tokens import tokenise

# In a tie the earlier separator wins, as it is less likely to occur inside a value.
_SEPARATORS = ("\t", "::", ";", "|", ",", " ")
_MOST_ROWS = 1000
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_RULE = re.compile(r"(?=.*[-=_─━═]{2})[-=_+:| \t\u2500-\u257f]+")
# Signs that a field is really several: another separator, or half of a decimal-comma number.
_UNSPLIT = re.compile(r"[\t;|,{\"]|::|\s\S+\s-?\d+$")


@dataclass(frozen=True)
class SampleRow:
    line: int  # from 0
    fields: list[str]
    filled: int  # fields up to the last that is not empty
    starts_with_hash: bool
    before_blank: bool


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_rule(fields: list[str]) -> bool:
    """Whether the row is a line drawn across the table, as SQL clients and Markdown print one."""
    return _RULE.fullmatch("".join(fields)) is not None and set(fields) - {""} != {"-"}


def rows_of(text: bytes, sep: str, skip_lines: int = 0) -> list[SampleRow]:
    """The first rows that hold something, without comments and malformed ones."""
    records = tokenise(text, sep)
    statuses = [*records.statuses.tolist(), Status.DATA]
    rows = []
    for index, line in enumerate(records.lines.tolist()):
        if statuses[index] in (Status.DATA, Status.STARTS_WITH_HASH) and line >= skip_lines:
            hashed, apart = statuses[index] != Status.DATA, statuses[index + 1] == Status.BLANK
            rows.append(
                SampleRow(line, records.record(index), int(records.filled[index]), hashed, apart)
            )
            if len(rows) == _MOST_ROWS:
                break
    return rows


def usual_width(rows: list[SampleRow]) -> int:
    """The commonest number of fields. In a tie, it is the one that occurs last."""
    plain = [row for row in rows if not row.starts_with_hash] or rows
    return Counter(len(row.fields) for row in reversed(plain)).most_common(1)[0][0] if rows else 0


def find_separator(text: bytes, skip_lines: int, *, one_column: bool) -> str:
    """Find the separator that splits the most rows evenly and cleanly, or "" if none splits them.

    `one_column` says that the table may have a single column, whose values may hold spaces.
    """
    fitting_rows = {}
    for sep in _SEPARATORS:
        rows = [row for row in rows_of(text, sep, skip_lines) if not is_rule(row.fields)]
        width = usual_width(rows)
        if width > 1:
            fitting_rows[sep] = [
                row for row in rows if len(row.fields) == width or row.filled == width
            ]
    if (
        one_column
        and " " in fitting_rows
        and not any(_starts_like_table(row) for row in fitting_rows[" "][:2])
    ):
        del fitting_rows[" "]
    if not fitting_rows:
        return ""
    most = max(map(len, fitting_rows.values()))
    # Near ties count as ties, so that a header or title that happens to split cannot decide.
    close = [sep for sep, rows in fitting_rows.items() if len(rows) >= 0.9 * most]
    return max(close, key=lambda sep: (_cleanliness(fitting_rows[sep]), len(fitting_rows[sep])))


def _starts_like_table(row: SampleRow) -> bool:
    return any(map(is_number, row.fields[:2])) and not row.fields[0].istitle()


def _cleanliness(rows: list[SampleRow]) -> float:
    """How much the first two fields look like whole ids."""
    is_named = any(names.end_columns(row.fields, or_short=False) for row in rows[:3])
    ends = [field for row in rows for field in row.fields[:2]]
    whole = sum(field.lstrip("-").isdigit() for field in ends) / len(ends)
    clean = sum(not _UNSPLIT.search(field) for field in ends) / len(ends)
    return round(clean, 1) + (whole > 0.9) + 2 * is_named
