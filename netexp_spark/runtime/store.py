"""Files and folders: what a store of them does, and the store for the local disk."""

import os
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol, TypeVar

Found = TypeVar("Found")

_FILES_AT_ONCE = 16
_DRIVE = re.compile(r"[A-Za-z]:[\\/]")


@dataclass(frozen=True)
class Entry:
    path: str
    is_folder: bool
    size: int
    modified: float  # seconds since 1970

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


class Store(Protocol):
    """Paths are absolute strings joined by slashes. Every failure is an OSError."""

    renames_at_once: bool  # or else a folder is renamed by copying its files, one after another

    def absolute(self, path: str) -> str: ...
    def for_engine(self, path: str) -> str: ...
    def entry(self, path: str) -> Entry | None: ...
    def children(self, folder: str) -> list[Entry]: ...
    def open(self, path: str) -> BinaryIO: ...
    def write(self, path: str, content: bytes) -> None: ...
    def make_folder(self, path: str) -> None: ...
    def rename(self, source: str, target: str) -> None: ...
    def delete(self, path: str) -> None: ...


def is_uri(path: str) -> bool:
    """A single letter before the colon is a Windows drive."""
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", path) is not None


def local_path(uri: str) -> str:
    """The path in a `file:` URI. Anything else is left as it is."""
    path = re.sub("^file:(//)?", "", uri)
    return path[1:] if os.sep != "/" and _DRIVE.match(path, 1) and path[0] == "/" else path


def real_path(path: str) -> str:
    """A local path with its links followed."""
    return os.path.realpath(path).replace(os.sep, "/")


def folders_above(path: str) -> list[str]:
    """A path's ancestors from the top down, without the root of the local disk."""
    above = (path[: slash.start()] for slash in re.finditer("/", path))
    return [folder for folder in above if not re.fullmatch(r"([\w+.-]+:/{0,2})?", folder)]


class LocalStore:
    renames_at_once = True

    def absolute(self, path: str) -> str:
        if os.sep == "/" and _DRIVE.match(path) and not os.path.lexists(path):
            raise OSError(f"it is a Windows path. Under WSL, that drive is /mnt/{path[0].lower()}")
        # In a glob, a backslash would escape the next sign.
        return os.path.abspath(os.path.expanduser(path)).replace(os.sep, "/")

    def for_engine(self, path: str) -> str:
        if path.startswith("//"):  # a Windows share, which is not the host of a URI
            return f"file://{path}"
        return f"file:{path}" if path.startswith("/") else f"file:/{path}"

    def entry(self, path: str) -> Entry | None:
        try:
            status = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return Entry(path, os.path.isdir(path), status.st_size, status.st_mtime)

    def children(self, folder: str) -> list[Entry]:
        paths = sorted(f"{folder.rstrip('/')}/{name}" for name in os.listdir(folder))
        return [entry for path in paths if (entry := self.entry(path))]

    def open(self, path: str) -> BinaryIO:
        if not os.path.isfile(path):
            raise OSError("it is a pipe or a device, and netexp reads only files")
        return open(path, "rb")

    def write(self, path: str, content: bytes) -> None:
        with open(path, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def make_folder(self, path: str) -> None:
        os.makedirs(path, exist_ok=True)

    def rename(self, source: str, target: str) -> None:
        os.rename(source, target)

    def delete(self, path: str) -> None:
        if os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)


def visible(entries: list[Entry]) -> list[Entry]:
    """The entries that Spark would read.

    That leaves out _SUCCESS, checksums and the like, but not partition folders such as _day=1.
    """
    return [
        e for e in entries if not e.name.startswith(("_", ".")) or (e.is_folder and "=" in e.name)
    ]


def files_under(store: Store, entry: Entry) -> Iterator[Entry]:
    if not entry.is_folder:
        yield entry
        return
    for child in visible(store.children(entry.path)):
        yield from files_under(store, child)


def map_files(read: Callable[[Entry], Found], files: Sequence[Entry]) -> list[Found]:
    """Read several files at once, as a small read from an object store is nearly all waiting."""
    with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
        return list(pool.map(read, files))
