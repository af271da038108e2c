"""Saying which disk is full. The system's own error does not."""

import errno
import os
from pathlib import Path

from netexp_spark.runtime.errors import SetupError
from netexp_spark.runtime.store import is_uri, local_path

_CODES = errno.ENOSPC, errno.EDQUOT


def is_full_disk(error: BaseException) -> bool:
    """Whether a disk or a quota ran out. Java and Arrow pass on only the system's words for it."""
    if isinstance(error, OSError) and error.errno in _CODES:
        return True
    return any(os.strerror(code) in str(error) for code in _CODES)


def full_disk_error(what: str, path: str, remedy: str) -> SetupError:
    """Make the error for `what`, which was being written at `path`."""
    place = f"the storage behind {path}"
    if not is_uri(local := local_path(path)):
        folder = Path(local).expanduser().resolve()
        mount = next(filter(os.path.ismount, (folder, *folder.parents)), folder.anchor)
        place = f"the disk at {mount}"
    return SetupError(
        f"Cannot write {what} {path}: {place} is full, or your quota there is used up. "
        f"Free some space, or {remedy}."
    )
