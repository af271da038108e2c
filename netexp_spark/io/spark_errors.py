"""Telling an engine's failures that are the input's fault from those that are not."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from netexp_spark.engine.files import UnreadableColumn, UnreadableFile
from netexp_spark.io.source import damage_error
from netexp_spark.runtime.errors import InputError, root_cause
from netexp_spark.runtime.store import local_path

_UNREADABLE = re.compile(
    r"FAILED_READ_FILE|CANNOT_READ_FILE_FOOTER|Could not read footer"
    r"|error while reading file|\tat org\.apache\.hadoop\.io\.compress\."  # on Spark 3.5
)
# A sound file cannot be read either if memory runs out, or the jars do not suit each other.
_OF_THE_MACHINE = re.compile(r"(OutOfMemory|NoSuchMethod|NoClassDefFound|UnsatisfiedLink)Error")
_MISMATCHED = re.compile(
    r"CANNOT_MERGE_(SCHEMAS|INCOMPATIBLE)|COLUMN_DATA_TYPE_MISMATCH|CONFLICTING_"
    r"|Parquet column cannot be converted"  # on Spark 3.5
)


@contextmanager
def explain_engine_errors(name: str) -> Iterator[None]:
    """Turn an engine's error into an `InputError` if the input caused it. Others pass through."""
    try:
        yield
    except UnreadableColumn as error:
        column, kind = error.args
        raise InputError(
            f"In {name}, column {column!r} holds {kind} values, which Spark has no type for. "
            "Export it as double or as text."
        ) from None
    except UnreadableFile as error:
        raise _damage_error(name, error.path, error.cause) from None
    except (Py4JJavaError, PySparkException) as error:
        text = str(error)
        if _MISMATCHED.search(text):
            raise _mismatch_error(name) from None
        if not _UNREADABLE.search(text) or _OF_THE_MACHINE.search(text):
            raise
        file = re.search(r"(?:reading file|for file:?) (\w+:/\S+?)\.?\s", text)
        raise _damage_error(name, file and unquote(file[1]), root_cause(error)) from None


def _mismatch_error(name: str) -> InputError:
    return InputError(
        f"The parts of {name} differ in their columns or folders. "
        "Name only the parts that belong together."
    )


def _damage_error(name: str, file: str | None, cause: str) -> InputError:
    """The error for a damaged input. It names the file if that is one of several.

    The temporary links from `Source.alias` are never named.
    """
    if file and not name.endswith(file.rpartition("/")[2]) and "/netexp-" not in file:
        name = local_path(file)
    return damage_error(name, cause)
