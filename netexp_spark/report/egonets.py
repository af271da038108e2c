"""The report of `netexp egonets`, with its explorer."""

from pathlib import Path

import numpy as np

from netexp_spark.egonet import excerpt
from netexp_spark.egonet.excerpt import CircleCounts, Excerpt
from netexp_spark.report.count_charts import histogram
from netexp_spark.report.page import Summary, format_count, render

_SCRIPTS = ("model.js", "layout.js", "viewport.js", "drawing.js", "controls.js")


def finding(summary: Summary) -> str:
    return (
        f"{format_count(summary['egos'], 'ego-net')} with "
        f"{format_count(summary['triangles'], 'triangle')} and "
        f"{format_count(summary['circles'], 'circle')}."
    )


def egonets_page(summary: Summary, circles: CircleCounts, drawn: Excerpt) -> str:
    has_circles = bool(circles.by_size)
    return render(
        "egonets",
        summary,
        headline=finding(summary),
        sizes=has_circles and histogram(circles.by_size, "Friends in the circle", "Circles"),
        counts=has_circles and histogram(circles.by_count, "Circles of two or more", "Egos"),
        held=len(drawn.circles),
        limits=excerpt,
        nets=_for_the_explorer(drawn, summary["options"].get("egos") or []),
        scripts=_scripts() if drawn.circles else [],
    )


def _for_the_explorer(drawn: Excerpt, asked: list[str]) -> dict[str, object]:
    """Ids are text, as JavaScript rounds long integers. Each edge is listed at its lower end."""
    later = np.split(drawn.edges[:, 1], np.searchsorted(drawn.edges[:, 0], range(len(drawn.ids))))
    return {
        "ids": drawn.ids,
        "later": [others.tolist() for others in later[1:]],
        "circles": {ego: labels.tolist() for ego, labels in drawn.circles.items()},
        "asked": asked,
    }


def _scripts() -> list[str]:
    return [(Path(__file__).with_name("explorer") / name).read_text("utf-8") for name in _SCRIPTS]
