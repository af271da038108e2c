"""Splitting UTF-8 text into records and fields. Detection and reading share it, so they agree.

Spark's CSV parser cannot split on runs of blanks, name a faulty line, or tell a comment from an id
that starts with #. pyarrow's cannot split on runs of blanks or on `::`, and lets an unclosed quote
swallow the following lines. So the engine supplies lines, and these kernels split them.

Quoting follows RFC 4180. A record that breaks it is tried again with backslash escapes. Spaces
around a field are dropped, unless they are inside quotes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from netexp_spark.io.limits import LINE_BYTES
from netexp_spark.io.status import Status
from netexp_spark.runtime.arrays import Flags, Ints, kernel

Bytes = NDArray[np.uint8]
_Output = tuple[Bytes, Ints]  # the buffers of an Arrow string array: its bytes and its offsets

WHOLE_LINE = "\n"  # as a separator: one field, with its quotes kept
_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PERCENT, _BACKSLASH, _BRACE = b'\t\n\r "#%\\{'
_MINUS, _ZERO, _SLASH = b"-0/"
_END_OF_FILE_MARK, _STAND_IN, _NEVER_IN_UTF8 = 0x1A, "\x1f", 0xFE
UNDECODABLE_MARK = 0xFF
_DATA, _BLANK, _COMMENT, _HASHED, _OPEN, _AFTER_QUOTE, _UNDECODABLE, _NOT_TEXT, _TOO_LONG = (
    Status[name].value
    for name in (
        *("DATA", "BLANK", "COMMENT", "STARTS_WITH_HASH", "OPEN_QUOTE", "TEXT_AFTER_QUOTE"),
        *("UNDECODABLE", "NOT_TEXT", "TOO_LONG"),
    )
)


@dataclass(frozen=True)
class Records:
    fields: pa.StringArray  # of all records, one after another
    starts: Ints  # where each record's fields start, and where the last one's end
    filled: Ints  # the number of fields up to the last that is not empty
    lines: Ints  # the line on which each record starts, from 0
    statuses: Ints
    line_count: int
    rest: bytes  # a last record whose quote is still open

    @property
    def widths(self) -> Ints:
        return np.diff(self.starts)

    def column(self, index: int) -> pa.StringArray:
        """One field of every record, or null where a record is too short."""
        return self.fields.take(pa.array(self.starts[:-1] + index, mask=self.widths <= index))

    def integers_and_text(self, index: int) -> tuple[pa.Int64Array, pa.StringArray]:
        """Split a column in two: its integers in canonical form, and its other values as text."""
        _, ends, content = self.fields.buffers()
        is_absent, at = self.widths <= index, self.starts[:-1] + index
        values, is_integer = _parse_integers(
            np.frombuffer(content, np.uint8), np.frombuffer(ends, np.int32), at, is_absent
        )
        text = self.fields.take(pa.array(at, mask=is_absent | is_integer))
        return pa.array(values, mask=~is_integer), text

    def record(self, index: int) -> list[str]:
        found: list[str] = self.fields[self.starts[index] : self.starts[index + 1]].to_pylist()
        return found


def tokenise(text: bytes, sep: str, *, is_last: bool = True) -> Records:
    """Split whole lines into records. Unless `is_last`, an unfinished one is left in `rest`."""
    is_long = len(sep.encode()) > 1
    if is_long:
        text = text.replace(sep.encode(), _STAND_IN.encode())
    if not text.endswith((b"\n", b"\r")) and text:
        text += b"\n"
    byte = ord(_STAND_IN if is_long else sep) if sep else _NEVER_IN_UTF8
    out, ends, starts, filled, lines, statuses, line_count, used = _split_records(
        np.frombuffer(text, np.uint8), byte, is_last
    )
    fields = pa.StringArray.from_buffers(len(ends) - 1, pa.py_buffer(ends), pa.py_buffer(out))
    if is_long:
        fields = pc.replace_substring(fields, _STAND_IN, sep)
    return Records(fields, starts, filled, lines, statuses, line_count, text[used:])


@kernel
def _split_records(text: Bytes, sep: int, is_last: bool) -> Any:
    """Split the text into the arrays of `Records`. Also returns its lines and the bytes used."""
    most = 1
    for byte in text:
        most += _ends_line(byte)
    out, ends = np.empty(len(text), np.uint8), np.zeros(len(text) + 2, np.int32)
    starts, filled = np.zeros(most + 1, np.int64), np.zeros(most, np.int32)
    lines, statuses = np.empty(most, np.int64), np.empty(most, np.int8)
    output = (out, ends)
    at = count = line = 0
    while at < len(text):
        first = starts[count]
        start = _past_marks(text, at, sep)
        hashed = sep != _LF and (text[start] == _HASH or text[start] == _PERCENT)
        status, end, last = _COMMENT, start, first
        if sep == _LF or not _is_plainly_comment(text, start, sep):
            # With literal False and True, numba would compile `_split_fields` twice.
            plainly, with_backslashes = np.bool_(False), np.bool_(True)
            status, end, last = _split_fields(text, start, sep, plainly, output, first)
            if status == _OPEN and end == len(text) and not is_last:
                break
            if status != _DATA:
                retried, end, last = _split_fields(
                    text, start, sep, with_backslashes, output, first
                )
                if retried == _DATA:
                    status = _DATA
        if status != _DATA:  # a comment or a malformed record takes one line, and has no fields
            end, last = start, first
            while not _ends_line(text[end]):
                end += 1
        lines[count] = line
        # Count the line breaks inside quotes, and look for bytes that are not text.
        for inside in range(start, end):
            if text[inside] == _LF or (text[inside] == _CR and text[inside + 1] != _LF):
                line += 1
            elif text[inside] == 0:
                status, last = _NOT_TEXT, first
            elif text[inside] == UNDECODABLE_MARK:
                status, last = _UNDECODABLE, first
        filled[count] = last - first
        while filled[count] and ends[first + filled[count]] == ends[first + filled[count] - 1]:
            filled[count] -= 1
        if end - start > LINE_BYTES:
            status, last = _TOO_LONG, first
        elif hashed and status != _UNDECODABLE:
            status = _HASHED if status == _DATA else _COMMENT
        elif status == _DATA and filled[count] == 0:
            status = _BLANK
        statuses[count] = status
        count += 1
        starts[count] = last
        line += 1
        at = end + 1 + (text[end] == _CR and end + 1 < len(text) and text[end + 1] == _LF)
    return (
        out,
        ends[: starts[count] + 1],
        starts[: count + 1],
        filled[:count],
        lines[:count],
        statuses[:count],
        line,
        at,
    )


@kernel
def _split_fields(
    text: Bytes, at: int, sep: int, backslashes: Any, output: _Output, first: int
) -> tuple[int, int, int]:
    """Copy the fields of the record at `at` to `output`, numbering them from `first`.

    Returns the record's status, the position of its line end, and the number of the next field.
    """
    out, ends = output
    field, size, limit = first, ends[first], min(len(text), at + LINE_BYTES)
    while True:
        at = _past_blanks(text, at, sep)
        if sep == _SPACE and (_ends_line(text[at]) or (field > first and _is_note(text, at))):
            while not _ends_line(text[at]):
                at += 1
            return _DATA, at, field
        if text[at] == _QUOTE and sep != _LF:
            at += 1
            while at < limit and (text[at] != _QUOTE or text[at + 1] == _QUOTE):
                at += text[at] == _QUOTE or (
                    backslashes
                    and text[at] == _BACKSLASH
                    and (text[at + 1] == _QUOTE or text[at + 1] == _BACKSLASH)
                )
                out[size] = text[at]
                size, at = size + 1, at + 1
            if at >= limit:
                return _OPEN, at, first
            closed, at = at + 1, _past_blanks(text, at + 1, sep)
            if not (_ends_line(text[at]) or text[at] == sep or (sep == _SPACE and at > closed)):
                return _AFTER_QUOTE, at, first
        else:
            # NetworkX writes an edge's attributes as a dictionary, spaces and all.
            is_dictionary = sep == _SPACE and text[at] == _BRACE and field >= first + 2
            kept = size
            while not _ends_line(text[at]):
                if not is_dictionary and (text[at] == sep or (sep == _SPACE and text[at] == _TAB)):
                    break
                out[size] = text[at]
                size, at = size + 1, at + 1
            size = _before_blanks(out, kept, size)
        field += 1
        ends[field] = size
        if _ends_line(text[at]):
            return _DATA, at, field
        at += sep != _SPACE


@kernel
def _parse_integers(
    content: Bytes, ends: Ints, fields: Ints, is_absent: Flags
) -> tuple[Ints, Flags]:
    """Parse the fields that are canonical integers of up to 18 digits, which cannot overflow."""
    values, is_integer = np.zeros(len(fields), np.int64), np.zeros(len(fields), np.bool_)
    for row in range(len(fields)):
        if is_absent[row]:
            continue
        start, end = ends[fields[row]], ends[fields[row] + 1]
        is_negative = start < end and content[start] == _MINUS
        at = start + is_negative
        if not 0 < end - at <= 18 or (content[at] == _ZERO and end - start > 1):
            continue
        value = 0
        while at < end and _ZERO <= content[at] <= _ZERO + 9:
            value, at = 10 * value + int(content[at]) - _ZERO, at + 1
        values[row], is_integer[row] = -value if is_negative else value, at == end
    return values, is_integer


@kernel
def _ends_line(byte: int) -> bool:
    return byte in (_LF, _CR)


@kernel
def _past_blanks(text: Bytes, at: int, sep: int) -> int:
    while True:
        if text[at] == _SPACE or text[at] == _END_OF_FILE_MARK or text[at] == _TAB != sep:
            at += 1
        elif text[at] == 0xC2 and text[at + 1] == 0xA0:  # a no-break space
            at += 2
        else:
            return at


@kernel
def _before_blanks(out: Bytes, start: int, end: int) -> int:
    while end > start:
        if out[end - 1] in (_SPACE, _TAB, _END_OF_FILE_MARK):
            end -= 1
        elif end - start >= 2 and out[end - 2] == 0xC2 and out[end - 1] == 0xA0:
            end -= 2
        else:
            break
    return end


@kernel
def _past_marks(text: Bytes, at: int, sep: int) -> int:
    """Skip leading blanks and byte-order marks, which joined files have on inner lines too."""
    while text[at] == 0xEF and text[at + 1] == 0xBB and text[at + 2] == 0xBF:
        at += 3
    return _past_blanks(text, at, sep)


@kernel
def _is_plainly_comment(text: Bytes, at: int, sep: int) -> bool:
    """Whether the line starts with a comment sign in a way that no id would, such as `# `."""
    if text[at] == _SLASH:
        return bool(text[at + 1] == _SLASH and text[at + 2] == _SPACE)
    if text[at] != _HASH and text[at] != _PERCENT:
        return False
    after = text[at + 1]
    return after == _SPACE or after == text[at] or _ends_line(after) or after == _TAB != sep


@kernel
def _is_note(text: Bytes, at: int) -> bool:
    """Whether a comment starts here, after the fields of a line that blanks separate."""
    return text[at] == _HASH and (text[at + 1] == _SPACE or text[at + 1] == _TAB)
