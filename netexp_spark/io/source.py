"""From a file, folder, glob or URI to the files it stands for, and their bytes."""

import atexit
import bz2
import gzip
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO, cast

from pyspark.sql import SparkSession

from netexp_spark.engine.foreign import AnyTable
from netexp_spark.engine.session import engine_of
from netexp_spark.io import limits
from netexp_spark.io.lake.listing import find_parts
from netexp_spark.io.lake.parts import Parts
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.globs import matches
from netexp_spark.runtime.store import Entry, LocalStore, Store, is_uri, visible

PathLike = str | os.PathLike[str]
Readable = PathLike | AnyTable

_SUFFIXES = {"gzip": ".gz", "bzip2": ".bz2", None: ""}
_OTHER_PACKING = {b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7z"}
_BZIP2_END = f"{0x177245385090:048b}"


@dataclass(frozen=True)
class Source:
    """The files that an input's name stands for."""

    name: str  # as the user gave it
    store: Store
    roots: list[Entry]  # what the name matches
    parts: Parts  # the files under the roots, without hidden and empty ones

    @property
    def files(self) -> list[Entry]:
        return self.parts.files

    @classmethod
    def find(cls, store: Store, name: str) -> "Source":
        """List an input's files. It is refused if they are all empty, or are of several kinds."""
        roots = cls.roots_of(store, name)
        with explain_os_errors(name):
            parts = find_parts(store, name, roots)
            files = parts.files
            if not any(file.size for file in files):
                for file in files[:1]:
                    store.open(file.path).close()  # a pipe also has no size
                raise InputError(
                    f"{name} is empty, so it has no edges or other rows. Check the path."
                )
        files = [file for file in files if file.size]
        kinds = {re.sub(r"\d", "", suffix_of(file)) for file in files}
        if len(kinds) > 1 and parts.schema is None:  # a log lists its files, whatever their names
            raise InputError(
                f"{name} holds files of several kinds "
                f"({', '.join(sorted(k or 'no suffix' for k in kinds))}). "
                f"Name one file, or use a glob such as '*{max(kinds)}'."
            )
        return cls(name, store, roots, replace(parts, files=files))

    @staticmethod
    def roots_of(store: Store, name: str) -> list[Entry]:
        """The files and folders that a name matches. One that exists is never taken for a glob."""
        if not name.strip():
            raise InputError("An input's path is empty. Name a file.")
        with explain_os_errors(name):
            path = store.absolute(name)
            roots = [named] if (named := store.entry(path)) else visible(matches(store, path))
        if not roots:
            raise InputError(f"{name} does not exist. Check the path.")
        return roots

    def label(self, file: Entry) -> str:
        """What to call a file in a message."""
        return self.name if self.roots == [file] and self.name.endswith(file.name) else file.path

    def compression(self, file: Entry) -> str | None:
        with explain_os_errors(self.label(file)), self.store.open(file.path) as raw:
            magic = raw.read(10)
        for mark, packing in _OTHER_PACKING.items():
            if magic.startswith(mark):
                raise InputError(
                    f"{self.label(file)} is compressed with {packing}. Unpack it, "
                    "or use gzip or bzip2."
                )
        if magic.startswith(b"\x1f\x8b"):
            return "gzip"
        return "bzip2" if re.match(rb"BZh\d(1AY&SY|\x17rE8P\x90)", magic) else None

    @contextmanager
    def open_unpacked(self, file: Entry) -> Iterator[IO[bytes]]:
        compression = self.compression(file)
        with explain_os_errors(self.label(file)), self.store.open(file.path) as raw:
            if compression is None:
                yield raw
            else:
                yield cast(IO[bytes], gzip.open(raw) if compression == "gzip" else bz2.open(raw))  # noqa: SIM115

    def head(self, file: Entry, size: int) -> bytes:
        with self.open_unpacked(file) as content:
            return content.read(size)

    def is_within(self, file: Entry, limit: int) -> bool:
        """Whether the file's unpacked size is at most `limit`."""
        if file.size > limit or self.compression(file) is None:
            return file.size <= limit
        with self.open_unpacked(file) as content:
            return content.seek(limit + 1) <= limit

    def for_engine(self, spark: SparkSession) -> dict[str, Entry]:
        """Key each text file by a path at which Spark will see it and choose the right codec."""
        paths = {}
        for file in self.files:
            suffix = _SUFFIXES[self._check_compression(file)]
            packed_as = next((s for s in (".gz", ".bz2") if file.name.endswith(s)), "")
            sound = suffix == packed_as and not is_awkward(file.name)
            paths[
                self.store.for_engine(file.path) if sound else self.alias(spark, file, suffix)
            ] = file
        return paths

    def alias(self, spark: SparkSession, entry: Entry, suffix: str = "") -> str:
        """Make a link with a plain name to a local file, and return its path.

        Spark skips files with certain names, and chooses its codec by the suffix.
        """
        if not isinstance(self.store, LocalStore) or not engine_of(spark).is_local:
            raise InputError(
                f"Spark cannot read {self.label(entry)} under that name. Rename it so that it has "
                "no colon, does not start with _ or ., "
                "and ends in .gz or .bz2 only if it is packed so."
            )
        folder = tempfile.mkdtemp(prefix="netexp-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.symlink(entry.path, link := f"{folder}/input{suffix}")
        return self.store.for_engine(link)

    def _check_compression(self, file: Entry) -> str | None:
        """Return the file's compression, and refuse a decompression bomb or a truncated bzip2."""
        compression = self.compression(file)
        if compression is None:
            return None
        with explain_os_errors(self.label(file)), self.store.open(file.path) as raw:
            unpacker = zlib.decompressobj(31) if compression == "gzip" else bz2.BZ2Decompressor()
            unpacked = unpacker.decompress(
                raw.read(limits.PROBE_BYTES), limits.PROBE_UNPACKED_BYTES
            )
            if len(unpacked) == limits.PROBE_UNPACKED_BYTES:
                raise InputError(
                    f"{self.label(file)} unpacks to more than 500 times its size, which is the "
                    "limit. If it really is a table, unpack it first."
                )
            # Hadoop reports no error for a truncated bzip2 file, so look for the end mark.
            if compression == "bzip2":
                raw.seek(max(0, file.size - 11))
                if _BZIP2_END not in f"{int.from_bytes(raw.read(), 'big'):088b}":
                    raise EOFError("it has no end mark")
        return compression


def suffix_of(file: Entry) -> str:
    """The lower-case suffix, looking past .gz and .bz2."""
    return os.path.splitext(re.sub(r"\.(gz|bz2)$", "", file.name.lower()))[1]


def is_awkward(name: str) -> bool:
    """Whether Spark would skip a file with this name, or fail to open it."""
    return name.startswith(("_", ".")) or ":" in name


@contextmanager
def explain_os_errors(name: str) -> Iterator[None]:
    """Turn a failure to read or unpack a file into an `InputError`."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damage_error(name, str(error)) from None
    except OSError as error:
        raise InputError(
            f"Cannot read {name}: {error.strerror or error}. Check the path and the file."
        ) from None


def damage_error(name: str, cause: str) -> InputError:
    return InputError(f"{name} is damaged or cut short ({cause}). Copy or export it again.")


def store_for(path: str, spark: Callable[[], SparkSession]) -> Store:
    """A path without a scheme is local, and needs no session."""
    return engine_of(spark()).store(path) if is_uri(path) else LocalStore()
