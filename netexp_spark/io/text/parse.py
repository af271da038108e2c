"""On the executors: turning lines into rows of fields, each with a status and a place."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from netexp_spark.io import limits, names
from netexp_spark.io.status import Status
from netexp_spark.io.text.encoding import as_utf8
from netexp_spark.io.text.layout import TextLayout
from netexp_spark.io.text.sample import is_rule
from netexp_spark.io.text.tokens import Records, tokenise
from netexp_spark.runtime.arrays import Ints, starts_of_runs

PLACE_SCHEMA = "status byte, file long, split long, line long, width int"
_CHUNK_BYTES = 8 * limits.MIB
_ROW_COUNT = re.compile(r"\(\d+ [^()]+\)|\d+ rows? (in set|selected).*")  # under a ruled table

Split = tuple[int, int]  # a hash of the file's path, and the byte at which this part of it starts


def parse(
    batches: Iterable[pa.RecordBatch], layout: TextLayout, encoding: str, wanted: Sequence[int]
) -> Iterator[pa.RecordBatch]:
    """Split text into rows, each with its status, its place and the wanted columns.

    `batches` has (file, split, text), where the text is one whole line or one whole file.
    """
    for split, pieces in groupby(_join_by_split(batches), key=lambda piece: piece[0]):
        line, at_top = 0, split[1] == 0
        chunks = _cut_into_chunks(as_utf8(text, encoding) for _, text in pieces)
        for records in _tokenise_chunks(chunks, layout.sep):
            lines = records.lines + line
            line += records.line_count
            statuses = _statuses(records, layout)
            if at_top:
                at_top = _mark_top(records, lines, statuses, layout)
            widths = np.where(records.widths < layout.width, records.widths, records.filled)
            columns = {
                "status": statuses,
                "file": np.full(len(lines), split[0]),
                "split": np.full(len(lines), split[1]),
                "line": lines,
                "width": widths.astype(np.int32),
            }
            for index in wanted:
                columns[f"i{index}"], columns[f"c{index}"] = records.integers_and_text(index)
            yield pa.RecordBatch.from_pydict(columns)


def _join_by_split(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[Split, bytes]]:
    """Yield the bytes of consecutive lines from one split in one piece, from Arrow's buffer."""
    for batch in batches:
        files, splits, text = batch["file"].to_numpy(), batch["split"].to_numpy(), batch["text"]
        offset_type = np.int64 if pa.types.is_large_binary(text.type) else np.int32
        offsets = np.frombuffer(text.buffers()[1], offset_type)[text.offset :]
        starts = np.union1d(starts_of_runs(files), starts_of_runs(splits)).tolist()
        for start, end in zip(starts, [*starts[1:], len(batch)], strict=False):
            content = text.buffers()[2][int(offsets[start]) : int(offsets[end])].to_pybytes()
            yield (int(files[start]), int(splits[start])), content


def _cut_into_chunks(texts: Iterable[bytes]) -> Iterator[bytes]:
    """Cut the texts at line ends into chunks of a few megabytes."""
    for text in texts:
        start = 0
        while start < len(text):
            end = text.find(b"\n", start + _CHUNK_BYTES) + 1 or len(text)
            yield text[start:end]
            start = end


def _tokenise_chunks(chunks: Iterable[bytes], sep: str) -> Iterator[Records]:
    """Tokenise each chunk, and carry a record whose quote is still open over to the next."""
    rest = b""
    for chunk in chunks:
        records = tokenise(rest + chunk, sep, is_last=False)
        rest = records.rest
        yield records
    if rest:
        yield tokenise(rest, sep)


def _statuses(records: Records, layout: TextLayout) -> Ints:
    """The records' statuses, with rows of the wrong width and repeated headers marked."""
    statuses = records.statuses.copy()
    misfit = (records.filled > layout.width) | (records.widths < layout.width)
    if layout.ragged:
        misfit = records.widths < min(2, layout.width)
    statuses[misfit & (statuses == Status.DATA)] = Status.WRONG_WIDTH
    statuses[misfit & (statuses == Status.STARTS_WITH_HASH)] = Status.COMMENT
    if layout.header and layout.header_is_distinct:  # files that were joined end to end
        last = len(layout.header) - 1
        alike = pc.equal(pc.utf8_lower(records.column(last)), layout.header[last].lower())
        for index in np.flatnonzero(alike.fill_null(False)).tolist():
            if _is_header(records, index, layout):
                statuses[index] = Status.REPEATED_HEADER
    for fields in layout.subheadings:
        alike = pc.equal(records.column(0), fields[0])
        for index in np.flatnonzero(alike.fill_null(False)).tolist():
            if records.record(index) == fields:
                statuses[index] = Status.HEADING
    if layout.has_rules:
        _mark_rules(records, statuses)
    return statuses


def _mark_rules(records: Records, statuses: Ints) -> None:
    """Mark the lines of dashes, and the count of rows that a SQL client prints below them."""
    hints = pc.match_substring_regex(records.fields, r"[-=_─━═]{2}|^\(\d|^rows?$|\d rows? ")
    fields = np.flatnonzero(hints.to_numpy(zero_copy_only=False))
    for index in np.unique(np.searchsorted(records.starts, fields, "right") - 1).tolist():
        row = records.record(index)
        if is_rule(row) or _ROW_COUNT.fullmatch(" ".join(row).strip()):
            statuses[index] = Status.HEADING


def _is_header(records: Records, index: int, layout: TextLayout) -> bool:
    fields = records.record(index)[: records.filled[index]]
    return list(map(str.lower, fields)) == list(map(str.lower, layout.header or []))


def _mark_top(records: Records, lines: Ints, statuses: Ints, layout: TextLayout) -> bool:
    """Mark the titles and header at the top of a file. Returns whether more of them may follow."""
    statuses[lines < layout.skip_lines] = Status.HEADING
    holds_text = ~np.isin(records.statuses, (Status.BLANK, Status.COMMENT)) & (
        statuses != Status.HEADING
    )
    rows = np.flatnonzero(holds_text)[: len(layout.titles) + 1].tolist()
    headers = [index for index in rows if layout.header and _is_header(records, index, layout)]
    if headers:
        statuses[rows[: rows.index(headers[0]) + 1]] = Status.HEADING
        return False
    for index in rows:
        fields = records.record(index)
        if fields in layout.titles:
            statuses[index] = Status.HEADING
            continue
        if layout.header and not layout.header_is_distinct:
            statuses[index] = (
                Status.OTHER_HEADER if _is_other_header(fields, layout) else Status.HEADING
            )
        elif _is_other_header(fields, layout):
            statuses[index] = Status.OTHER_HEADER
        elif layout.counts and fields[: records.filled[index]] == list(map(str, layout.counts)):
            statuses[index] = Status.MAYBE_COUNTS
        return False
    return True


def _is_other_header(fields: list[str], layout: TextLayout) -> bool:
    """Whether a file's first row looks like a header, though it is not that of the first file."""
    if any(row.fields == fields for row in layout.sample[:1]):
        return False
    shares_a_name = set(map(str.lower, fields)) & set(map(str.lower, layout.header or [])) - {""}
    is_named_pair = names.end_columns(fields, or_short=False) and not fields[0][-1:].isdigit()
    return bool(shares_a_name or is_named_pair)
