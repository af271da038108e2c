"""What every result offers to a run folder or a notebook."""

import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

from netexp_spark.engine.base import Engine
from netexp_spark.runtime.version import __version__

Summary = dict[str, Any]


@dataclass(frozen=True)
class Presentation:
    findings: Mapping[str, object]  # for the summary
    page: Callable[[Summary], str]  # makes the report from the whole summary
    headline: str
    # Options that the job settled itself, such as a salt that it drew or took from an earlier run.
    options: Mapping[str, object] = field(default_factory=dict)
    texts: Mapping[str, str] = field(default_factory=dict)  # further files, by name


def versions_of(engine: Engine) -> dict[str, str]:
    return {
        "netexp": __version__,
        "spark": engine.spark.version,
        "python": platform.python_version(),
        **{name: version(name) for name in ("graphframes-py", "numba", "numpy")},
        **engine.versions,
    }
