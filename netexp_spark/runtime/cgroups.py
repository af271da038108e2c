"""The limits that Linux's control groups put on this process, in either version of them.

Containers, Slurm and systemd all set limits in this way. A limit may be on the process's group or
on any group above it, and it is shared by every process below that group.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_PROCESS = Path("/proc/self")
# Above memory.high a process is not killed, but it is slowed almost to a stop.
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
_NO_LIMIT = 2**62  # version 1 writes a larger number for none
# The entries of memory.stat that the kernel cannot drop, in version 2 and in version 1.
_HELD = (("anon", "shmem"), ("total_rss", "total_shmem"))


@dataclass(frozen=True)
class MemoryLimit:
    most: int
    held: int  # by all the processes that share the limit, in bytes too


def memory_limits() -> Iterator[MemoryLimit]:
    for group in _groups(_PROCESS, "memory"):
        limits = [int(w) for name in _MEMORY_LIMITS for w in _words(group / name) if w.isdigit()]
        if (most := min(limits, default=_NO_LIMIT)) < _NO_LIMIT:
            words = _words(group / "memory.stat")
            sizes = dict(zip(words[::2], words[1::2], strict=False))
            held = max(sum(int(sizes.get(name, 0)) for name in names) for names in _HELD)
            yield MemoryLimit(most, held)


def core_limits() -> Iterator[float]:
    """Each quota of processor time, as a number of cores."""
    for group in _groups(_PROCESS, "cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        words = [word for name in names for word in _words(group / name)]
        if len(words) == 2 and words[0].isdigit():  # no quota is "max", or -1
            yield int(words[0]) / int(words[1])


@cache
def _groups(process: Path, controller: str) -> list[Path]:
    """The folders of the process's group and of those above it, as far up as is mounted."""
    paths = {}  # by the type of file system
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    groups = []
    for line in _lines(process / "mountinfo"):
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] in paths and (system[0] == "cgroup2" or controller in system[-1].split(",")):
            root, folder = (Path(_unescape(field)) for field in mount[3:5])
            # A container may have only its own part of the tree mounted.
            group = paths[system[0]]
            below = group.relative_to(root) if group.is_relative_to(root) else Path()
            groups += [folder / part for part in (below, *below.parents)]
    return groups


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _lines(file: Path) -> list[str]:
    with suppress(OSError):
        return os.fsdecode(file.read_bytes()).splitlines()
    return []


def _words(file: Path) -> list[str]:
    return " ".join(_lines(file)).split()
