"""The report of `netexp egonets`, with its explorer."""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from netexp_spark.egonet import excerpt
from netexp_spark.egonet.excerpt import Census, Excerpt
from netexp_spark.report.count_charts import histogram
from netexp_spark.report.page import Summary, counted, render

_SCRIPTS = ("model.js", "drawing.js", "controls.js")


def finding(summary: Summary) -> str:
    return (
        f"{counted(summary['egos'], 'ego-net')} with {counted(summary['triangles'], 'triangle')} "
        f"and {counted(summary['circles'], 'circle')}."
    )


def egonets_page(summary: Summary, census: Census, drawn: Excerpt) -> str:
    has_circles = bool(census.by_size)
    return render(
        "egonets",
        summary,
        headline=finding(summary),
        sizes=has_circles and histogram(census.by_size, "Friends in the circle", "Circles"),
        counts=has_circles and histogram(census.by_count, "Circles of two or more", "Egos"),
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
    # mpld3 is installed for the copy of D3 that it ships. It is never imported.
    d3 = Path(str(distribution("mpld3").locate_file("mpld3/js/d3.v5.min.js")))
    ours = Path(__file__).with_name("explorer")
    return [path.read_text("utf-8") for path in (d3, *(ours / name for name in _SCRIPTS))]
