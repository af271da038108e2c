"""How much memory and how many cores this process may use."""

import os
from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_bytes() -> int:
    """The machine's memory, or the container's limit where that is lower."""
    limits = [psutil.virtual_memory().total]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def free_bytes() -> int:
    """What this process could still take before the machine, or its container, runs out."""
    own = psutil.Process().memory_info()
    # Pages that are mapped from files can be dropped, so they do not count.
    held = own.rss - getattr(own, "shared", 0)
    return int(min(psutil.virtual_memory().available, machine_bytes() - held))


def driver_budget() -> int:
    """The bytes that arrays in the driver's Python process may take."""
    return machine_bytes() // 2


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
