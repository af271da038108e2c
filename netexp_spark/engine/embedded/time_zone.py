"""Telling Sail the machine's time zone, where it cannot find the name itself.

Sail makes no session without that name. On Linux it takes it from the link /etc/localtime, or else
from the file /etc/timezone. Amazon Linux and many containers have neither. Sail has no setting for
it and ignores TZ, and only root can write in /etc. So while Sail starts, the path "/etc/timezone"
in this process's copy of its library is replaced by that of a file of ours. Sail's version is
pinned, and a test starts it without either file.
"""

import mmap
import os
import re
import sys
import tempfile
import zoneinfo
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pysail import _native

from netexp_spark.runtime.errors import NeedsSpark

_RULES, _NAME = "/etc/localtime", "/etc/timezone"
_LINKS_THAT_SAIL_READS = re.compile(r"(\.\.)?/(usr/share|etc)/zoneinfo/")


@contextmanager
def supply_time_zone() -> Iterator[None]:
    """For a while, make sure that Sail finds a time zone. Most machines need nothing done."""
    with ExitStack() as cleanup:
        if sys.platform == "linux" and not _is_named():
            file = cleanup.enter_context(tempfile.TemporaryFile(buffering=0))
            file.write(_name_from_rules().encode())
            # More slashes make the path as long as the one that it replaces.
            path = f"/dev/fd/{file.fileno()}".rjust(len(_NAME), "/")
            try:
                cleanup.enter_context(_replace_in_library(_NAME.encode(), path.encode()))
            except OSError as error:
                raise NeedsSpark(
                    f"the embedded engine cannot learn the time zone ({error}) "
                    f"until {_NAME} holds a name such as UTC"
                ) from None
        yield


def _is_named() -> bool:
    with suppress(OSError):
        if _LINKS_THAT_SAIL_READS.match(os.readlink(_RULES)):
            return True
    try:
        return bool(Path(_NAME).read_bytes().strip())
    except OSError:
        return False


def _name_from_rules() -> str:
    """The zone of which /etc/localtime is a copy, or else UTC. Java finds Spark's in this way."""
    with suppress(OSError):
        rules = Path(_RULES).read_bytes()
        for name in ("UTC", *sorted(zoneinfo.available_timezones() - {"localtime"})):
            files = (Path(folder, name) for folder in zoneinfo.TZPATH)
            if any(file.is_file() and file.read_bytes() == rules for file in files):
                return name
    return "UTC"


@contextmanager
def _replace_in_library(text: bytes, other: bytes) -> Iterator[None]:
    """For a while, replace a constant in Sail's loaded library. Its file does not change."""
    address = _address_of(text)
    with open("/proc/self/mem", "r+b", buffering=0) as memory:
        if os.pread(memory.fileno(), len(text), address) != text or len(other) != len(text):
            raise OSError("Sail's library is not as expected")
        os.pwrite(memory.fileno(), other, address)
        try:
            yield
        finally:
            os.pwrite(memory.fileno(), text, address)


def _address_of(text: bytes) -> int:
    library = Path(_native.__file__).resolve()
    with library.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as content:
        offset = content.find(text)
    for line in Path("/proc/self/maps").read_bytes().splitlines():
        if line.endswith(os.fsencode(library)):
            span, _, first = line.split()[:3]
            start, end = (int(bound, 16) for bound in span.split(b"-"))
            if 0 <= offset - int(first, 16) < end - start:
                return start + offset - int(first, 16)
    raise OSError("Sail's library is not as expected")
