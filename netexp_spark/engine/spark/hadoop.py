"""Files and folders behind any URI that Hadoop's file system API serves."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from py4j.protocol import Py4JJavaError
from pyspark.errors.exceptions.captured import CapturedException
from pyspark.sql import SparkSession

from netexp_spark.runtime.store import Entry

_WITH_REAL_FOLDERS = ("file", "hdfs", "webhdfs", "swebhdfs")


class HadoopStore:
    """A `Store` that calls Hadoop through the session's JVM, with the session's settings."""

    def __init__(self, spark: SparkSession, uri: str) -> None:
        assert spark._jvm is not None
        self._path = spark._jvm.org.apache.hadoop.fs.Path
        # The streams of Java 8, on which Spark 3.5 may run, have no readNBytes.
        self._read_fully = spark._jvm.org.apache.commons.io.IOUtils.readFully
        with _as_os_error():
            settings = spark._jsparkSession.sessionState().newHadoopConf()
            self._files = self._path(uri).getFileSystem(settings)
            self.renames_at_once = self._files.getUri().getScheme() in _WITH_REAL_FOLDERS

    def absolute(self, path: str) -> str:
        with _as_os_error():
            return str(self._files.makeQualified(self._path(path)).toString())

    def for_engine(self, path: str) -> str:
        return path

    def entry(self, path: str) -> Entry | None:
        with _as_os_error():
            if not self._files.exists(self._path(path)):
                return None
            return _entry(self._files.getFileStatus(self._path(path)))

    def children(self, folder: str) -> list[Entry]:
        with _as_os_error():
            return _entries(self._files.listStatus(self._path(folder)))

    def open(self, path: str) -> BinaryIO:
        with _as_os_error():
            size = self._files.getFileStatus(self._path(path)).getLen()
            stream = self._files.open(self._path(path))
            return io.BufferedReader(_HadoopInput(stream, size, self._read_fully), 2**18)

    def write(self, path: str, content: bytes) -> None:
        with _as_os_error():
            stream = self._files.create(self._path(path), True)
            try:
                stream.write(content)
            finally:
                stream.close()

    def make_folder(self, path: str) -> None:
        with _as_os_error():
            if not self._files.mkdirs(self._path(path)):
                raise OSError(f"could not make {path}")

    def rename(self, source: str, target: str) -> None:
        # Hadoop would move the source inside a target that exists.
        with _as_os_error():
            if self.entry(target) or not self._files.rename(self._path(source), self._path(target)):
                raise OSError(f"could not rename {source} to {target}")

    def delete(self, path: str) -> None:
        with _as_os_error():
            self._files.delete(self._path(path), True)


class _HadoopInput(io.RawIOBase):
    """A Hadoop input stream as a seekable Python file.

    Python may seek to a file's end or past it, which is how Arrow learns the size. Some of Hadoop's
    connectors refuse that, so the stream is moved only when there is something to read.
    """

    def __init__(self, stream: Any, size: int, read_fully: Any) -> None:
        self._stream, self._size, self._read_fully = stream, size, read_fully
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if (wanted := min(len(buffer), self._size - self._position, 2**24)) <= 0:
            return 0
        with _as_os_error():
            if self._stream.getPos() != self._position:
                self._stream.seek(self._position)
            content = self._read_fully(self._stream, wanted)
        self._position += len(content)
        buffer[: len(content)] = content
        return len(content)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise OSError("cannot seek before the start of a file")
        self._position = position
        return position

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()


def _entry(status: Any) -> Entry:
    path = status.getPath().toString()
    return Entry(path, status.isDirectory(), status.getLen(), status.getModificationTime() / 1000)


def _entries(statuses: Any) -> list[Entry]:
    return sorted(map(_entry, statuses), key=lambda entry: entry.path)


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Turn a Java exception into an OSError with the first line of its message."""
    try:
        yield
    except Py4JJavaError as error:
        raise OSError(str(error.java_exception.getMessage()).splitlines()[0]) from error
    except CapturedException as error:
        raise OSError(str(error).splitlines()[0]) from error
