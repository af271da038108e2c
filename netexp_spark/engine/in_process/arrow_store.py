"""File access from this process, to the local disk or through Arrow's remote file systems."""

import io
import re
from functools import cache
from typing import BinaryIO

import pyarrow as pa
from pyarrow import fs

from netexp_spark.runtime.store import Entry, LocalStore, is_uri, local_path

_SCHEME = re.compile(r"([^:]+)://([^/]*)")
_SCHEME_ALIASES = {"s3a": "s3", "s3n": "s3"}
_WITH_BUCKETS = ("s3", "gs", "gcs")


class ArrowStore:
    """A `Store` for the local disk, S3, Google Cloud Storage or HDFS.

    Its methods take and return paths with the same scheme and host as the URI that it was made for.
    """

    def __init__(self, uri: str) -> None:
        self._prefix = self._bucket = ""
        self.files: fs.FileSystem = fs.LocalFileSystem()
        if is_uri(local_path(uri)):
            if (root := _SCHEME.match(uri)) is None:
                raise OSError("the client cannot open a URI without a host or a bucket")
            scheme = _SCHEME_ALIASES.get(root[1], root[1])
            self._prefix, self.files = root[0], _file_system(scheme, root[2])
            self._bucket = root[2] if scheme in _WITH_BUCKETS else ""
        self.renames_at_once = not self._bucket
        self._is_s3 = self.files.type_name == "s3"

    def inner(self, path: str) -> str:
        """Convert a path to the form that the Arrow file system `self.files` expects."""
        return self._bucket + local_path(path).removeprefix(self._prefix)

    def absolute(self, path: str) -> str:
        return local_path(path).rstrip("/")

    def for_engine(self, path: str) -> str:
        return path if self._prefix else LocalStore().for_engine(path)

    def entry(self, path: str) -> Entry | None:
        if self._prefix and not path.startswith(self._prefix):
            raise OSError(f"{path} is not in {self._prefix}")
        try:
            status = self.files.get_file_info(self.inner(path) or "/")
        except OSError as error:
            # Credentials for the prefix a/ may list it, but may not ask about the key a.
            if self._is_s3 and "ACCESS_DENIED" in str(error) and self.children(path):
                return Entry(path.rstrip("/"), True, 0, 0)
            raise
        return None if status.type == fs.FileType.NotFound else self._entry(status)

    def children(self, folder: str) -> list[Entry]:
        selector = fs.FileSelector(self.inner(folder) or "/", allow_not_found=self._is_s3)
        statuses = self.files.get_file_info(selector)
        return sorted(map(self._entry, statuses), key=lambda entry: entry.path)

    def open(self, path: str) -> BinaryIO:
        if not self._prefix:
            return open(self.inner(path), "rb")
        return io.BufferedReader(self.files.open_input_file(self.inner(path)), 2**18)

    def create(self, path: str) -> pa.NativeFile:
        return self.files.open_output_stream(self.inner(path), compression=None)

    def write(self, path: str, content: bytes) -> None:
        with self.create(path) as file:
            file.write(content)

    def make_folder(self, path: str) -> None:
        # S3 needs no folders. Arrow would ask about the whole bucket and mark every folder from its
        # top down, which credentials that are limited to a prefix do not allow.
        if not self._is_s3:
            self.files.create_dir(self.inner(path))

    def rename(self, source: str, target: str) -> None:
        """Move a file or a folder. In an object store, a folder is moved one file at a time."""
        if (moved := self.entry(source)) is None or self.entry(target):
            raise OSError(f"could not rename {source} to {target}")
        if self.renames_at_once or not moved.is_folder:
            self.files.move(self.inner(source), self.inner(target))
            return
        self.make_folder(target)
        for child in self.children(source):
            self.rename(child.path, f"{target}/{child.name}")
        self.delete(source)

    def delete(self, path: str) -> None:
        if entry := self.entry(path):
            (self.files.delete_dir if entry.is_folder else self.files.delete_file)(self.inner(path))

    def _entry(self, status: fs.FileInfo) -> Entry:
        path = self._prefix + status.path.removeprefix(self._bucket)
        is_folder = status.type == fs.FileType.Directory
        return Entry(path, is_folder, status.size or 0, (status.mtime_ns or 0) / 1e9)


@cache
def _file_system(scheme: str, authority: str) -> fs.FileSystem:
    if scheme not in (*_WITH_BUCKETS, "hdfs"):
        raise OSError(
            f"on Spark Connect the client opens the files, and it cannot open {scheme}: URIs. "
            "Give a table:NAME or a DataFrame instead, and a local --out"
        )
    try:
        return fs.FileSystem.from_uri(f"{scheme}://{authority}/")[0]
    except (pa.ArrowException, OSError) as error:
        if scheme == "hdfs" and "Unable to load" in str(error):
            raise OSError(
                "on Spark Connect the client opens the files, and for hdfs: it needs Java and "
                f"Hadoop's libhdfs ({error}). Set JAVA_HOME, HADOOP_HOME and CLASSPATH, or give a "
                "table:NAME or a DataFrame instead, and a local --out"
            ) from None
        raise OSError(str(error)) from None
