"""Rows go into Sail as Arrow files in a private folder, so the system can page them out."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from itertools import chain, count
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from netexp_spark.runtime.disks import full_disk_error, is_full_disk
from netexp_spark.runtime.errors import SetupError

Result = TypeVar("Result")

_numbers = count()


class Scratch:
    """The temporary folder that holds the files behind an embedded session's frames."""

    def __init__(self, spark: SparkSession) -> None:
        self._spark, self._root = spark, Path(tempfile.mkdtemp(prefix="netexp-"))

    def new_folder(self) -> Path:
        folder = self._root / str(next(_numbers))
        _write_or_explain(folder.mkdir)
        return folder

    def frame_in(self, folder: Path, get_schema: Callable[[], pa.Schema]) -> DataFrame:
        """Make a frame of the files that `write_arrow` put in the folder.

        `get_schema` is called only if there are no files, to make an empty frame.
        """
        if not any(folder.iterdir()):
            empty = _write_or_explain(pa.ipc.new_file, str(folder / "empty.arrow"), get_schema())
            _write_or_explain(empty.close)
        frame = self._spark.read.format("arrow").load(f"{folder.as_uri()}/")
        vars(frame)["_folder"] = folder
        return frame

    def release(self, frame: DataFrame) -> None:
        shutil.rmtree(vars(frame)["_folder"], ignore_errors=True)

    def clear(self) -> None:
        for folder in self._root.iterdir():
            shutil.rmtree(folder, ignore_errors=True)

    def close(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)


def write_arrow(folder: Path, batches: Iterable[pa.RecordBatch]) -> None:
    """Write the batches to a new file in the folder, unless they have no rows."""
    filled = (batch for batch in batches if len(batch))
    for first in filled:
        path = str(folder / f"{next(_numbers):09}.arrow")
        file = _write_or_explain(pa.ipc.new_file, path, first.schema)
        try:
            for batch in chain([first], filled):
                _write_or_explain(file.write_batch, batch)
        finally:
            _write_or_explain(file.close)


def _write_or_explain(write: Callable[..., Result], *arguments: Any) -> Result:
    """Call `write`. If it fails, as on a full disk, raise an error that says what to do."""
    try:
        return write(*arguments)
    except OSError as error:
        folder, remedy = tempfile.gettempdir(), "set TMPDIR to another folder"
        if is_full_disk(error):
            raise full_disk_error("working files in", folder, remedy) from None
        raise SetupError(
            f"Cannot write working files in {folder}: {error}. Mend that, or {remedy}."
        ) from None
