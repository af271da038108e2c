"""Reading text files in parallel, into the same lines as Spark's reader gives."""

import bz2
import codecs
import gzip
import math
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import IO, Any

import pyarrow as pa

from netexp_spark.engine.files import UnreadableFile, text_batch
from netexp_spark.runtime.store import Store

_CHUNK_BYTES, _LEAST_SPLIT_BYTES, _MOST_SPLIT_BYTES = 2**23, 2**22, 2**27
_LONGEST_LINE_KEPT = 2**23
_DECOMPRESSORS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}


@dataclass(frozen=True)
class Split:
    """The range of bytes in a file that one task reads. It starts and ends between lines."""

    store: Store
    file: int
    path: str
    start: int = 0
    end: int | None = None

    def whole(self) -> Iterator[pa.RecordBatch]:
        """Yield the whole file as one batch, with its line endings unchanged."""
        with _open_decompressed(self.store, self.path) as (content, _):
            yield text_batch(self.file, 0, content.read())

    def lines(self) -> Iterator[pa.RecordBatch]:
        """Yield batches of whole lines that end in a line feed. A byte order mark is dropped.

        A line of several megabytes is cut short, and ends the split. It is still far over the limit
        for a line, so the reader refuses it, and the rest of it is never unpacked.
        """
        rest = b""
        for number, chunk in enumerate(self._chunks()):
            text = (
                chunk.removeprefix(codecs.BOM_UTF8) if number == self.start == 0 else rest + chunk
            )
            # A carriage return at the very end may yet be followed by a line feed.
            cut = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1
            rest = text[cut:]
            if cut:
                yield self._batch(text[:cut])
            if len(rest) > _LONGEST_LINE_KEPT:
                break
        if rest:
            yield self._batch(rest + b"\n")

    def _batch(self, text: bytes) -> pa.RecordBatch:
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return text_batch(self.file, self.start, text)

    def _chunks(self) -> Iterator[bytes]:
        left = math.inf if self.end is None else self.end - self.start
        with _open_decompressed(self.store, self.path) as (content, _):
            content.seek(self.start)
            while chunk := content.read(int(min(left, _CHUNK_BYTES))):
                left -= len(chunk)
                yield chunk


def splits_of(store: Store, paths: Sequence[str], cores: int, *, whole: bool) -> list[Split]:
    """Divide the files into splits. A file that is compressed, or read whole, is one split."""
    sizes = _sizes_of(store, paths)
    share = -(-sum(sizes.values()) // cores)
    size = min(_MOST_SPLIT_BYTES, max(_LEAST_SPLIT_BYTES, share))
    splits = []
    for file, path in enumerate(paths):
        if whole or os.path.splitext(path)[1] in _DECOMPRESSORS:
            splits.append(Split(store, file, path))
        else:
            starts = _line_starts(store, path, size, sizes[path])
            splits += [Split(store, file, path, *ends) for ends in pairwise(starts)]
    return splits


def count_tasks(splits: Sequence[Split], cores: int) -> int:
    """For files that are not compressed. Small ones share a task."""
    size = sum((split.end or 0) - split.start for split in splits)
    return min(len(splits), max(cores, -(-size // _MOST_SPLIT_BYTES)))


def estimate_lines(store: Store, paths: Sequence[str]) -> float:
    """Estimate the number of lines in all the files, from the start of the largest."""
    sizes = _sizes_of(store, paths)
    with _open_decompressed(store, max(paths, key=sizes.__getitem__)) as (content, raw):
        head = content.read(_LEAST_SPLIT_BYTES)
        per_byte = max(head.count(b"\n"), head.count(b"\r")) / max(1, raw.tell())
    return per_byte * sum(sizes.values())


def _sizes_of(store: Store, paths: Sequence[str]) -> dict[str, int]:
    sizes = {}
    for path in paths:
        if (entry := store.entry(path)) is None:
            raise UnreadableFile(path, "it is no longer there")
        sizes[path] = entry.size
    return sizes


def _line_starts(store: Store, path: str, size: int, end: int) -> list[int]:
    """The starts of lines that are about `size` bytes apart, and the file's end."""
    starts = [0]
    with store.open(path) as file:
        for near in range(size, end, size):
            file.seek(near)
            if file.readline(_CHUNK_BYTES).endswith(b"\n") and starts[-1] < file.tell() < end:
                starts.append(file.tell())
    return [*starts, end]


@contextmanager
def _open_decompressed(store: Store, path: str) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """Open a file, and give two streams: its decompressed content, and its raw bytes."""
    decompress = _DECOMPRESSORS.get(os.path.splitext(path)[1])
    try:
        with store.open(path) as raw:
            yield decompress(raw) if decompress else raw, raw
    except (EOFError, OSError, zlib.error) as error:
        raise UnreadableFile(path, str(error)) from None
