"""The report of `netexp egonets`, with its explorer."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netexp_spark.report.count_charts import histogram
from netexp_spark.report.page import Summary, render
from netexp_spark.runtime.wording import format_count

_SCRIPTS = ("model.js", "layout.js", "viewport.js", "drawing.js", "controls.js")


def finding(summary: Summary) -> str:
    return (
        f"{format_count(summary['egos'], 'ego-net')} with "
        f"{format_count(summary['triangles'], 'triangle')} and "
        f"{format_count(summary['circles'], 'circle')}."
    )


def egonets_page(
    summary: Summary,
    by_size: Mapping[int, int],
    by_count: Mapping[int, int],
    nets: Mapping[str, Any],
    limits: Mapping[str, int],
) -> str:
    """`by_size` counts the circles, and `by_count` the egos by their circles of two or more.

    `nets` is what the explorer reads, and `limits` says how much of the graph it had room for.
    """
    has_circles = bool(by_size)
    return render(
        "egonets",
        summary,
        headline=finding(summary),
        sizes=has_circles and histogram(by_size, "Friends in the circle", "Circles"),
        counts=has_circles and histogram(by_count, "Circles of two or more", "Egos"),
        held=len(nets["circles"]),
        limits=limits,
        nets={**nets, "asked": summary["options"].get("egos") or []},
        scripts=_scripts() if nets["circles"] else [],
    )


def _scripts() -> list[str]:
    return [(Path(__file__).with_name("explorer") / name).read_text("utf-8") for name in _SCRIPTS]
