"""`make bench`: each job beside its peers. With NETEXP_DATA set, it rewrites docs/benchmarks.md."""

import os
import platform
import sys
from collections.abc import Callable, Iterator
from importlib.metadata import version

import psutil

from benchmarks import egonets, experiments, generators, pages

SPEEDS: tuple[Callable[[], Iterator[pages.Comparison]], ...] = (
    experiments.design,
    experiments.cluster,
    experiments.reading,
    experiments.simulate,
    egonets.egonets,
    generators.generators,
)
# These need the public data. They come last, as they leave a Spark session in this process.
QUALITIES: tuple[Callable[[], str], ...] = (
    generators.presets,
    egonets.circles,
    egonets.suggestions,
)


def main(names: list[str]) -> None:
    has_data = bool(os.environ.get("NETEXP_DATA"))
    known = [group.__name__ for group in (*SPEEDS, *(QUALITIES if has_data else ()))]
    if not set(names) <= set(known):
        sys.exit(f"The benchmarks are {', '.join(known)}. Some more need NETEXP_DATA.")

    def show(name: str, text: str) -> None:
        if has_data:
            pages.fill("benchmarks.md", name, text)
        else:
            print(text, end="\n\n")

    for speed in SPEEDS:
        if speed.__name__ in (names or known):
            show(speed.__name__, pages.speeds(speed()))
    for quality in QUALITIES:
        if quality.__name__ in (names or known):
            show(quality.__name__, quality())
    show(
        "machine",
        f"Measured on {os.cpu_count()} {platform.machine()} cores with "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"Python {platform.python_version()} and Spark {version('pyspark')}.",
    )


if __name__ == "__main__":
    main(sys.argv[1:])
