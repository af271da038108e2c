"""How much memory and how many cores this process may use."""

import math
import os

import psutil

from netexp_spark.runtime.cgroups import core_limits, memory_limits


def machine_bytes() -> int:
    """The machine's memory, or the limit of a container or a batch job where that is lower."""
    return int(min([psutil.virtual_memory().total, *(limit.most for limit in memory_limits())]))


def free_bytes() -> int:
    """What this process could still take before the machine runs out, or a limit is reached."""
    process = psutil.Process().memory_info()
    # Pages that are mapped from files can be dropped, so they do not count.
    held = process.rss - getattr(process, "shared", 0)
    # A sandbox may state a limit, and not what is held under it.
    rooms = (max(0, limit.most - max(limit.held, held)) for limit in memory_limits())
    return int(min([psutil.virtual_memory().available, *rooms]))


def driver_budget() -> int:
    """The bytes that arrays in the driver's Python process may take."""
    return machine_bytes() // 2


def usable_cores() -> int:
    """The cores that this process may run on, or as many as its quota of time can keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, core_limits())])
