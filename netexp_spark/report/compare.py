"""The report of `netexp compare`."""

from collections.abc import Sequence
from statistics import fmean

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from netexp_spark.report.canvas import add_legend, chart, colour
from netexp_spark.report.page import Row, Summary, figure, render
from netexp_spark.runtime.wording import format_count

_MEASURES = {"nmi": "NMI", "overlapping_nmi": "Overlapping NMI"}
_MARKERS = "os^Dv"


def finding(rows: Sequence[Row]) -> str:
    """Only methods that were scored on every graph are ranked, by a measure that all have."""
    graphs = len({row["graph"] for row in rows})
    measure = "nmi" if all(row["nmi"] is not None for row in rows) else "overlapping_nmi"
    scores = {name: [row[measure] for row in each] for name, each in _by_method(rows).items()}
    means = {name: fmean(found) for name, found in scores.items() if len(found) == graphs}
    best = max(means, key=means.__getitem__)
    unranked = ", ".join(name for name in scores if name not in means)
    return (
        f"Over {format_count(graphs, 'graph')}, {best} agrees best with the truth, with a mean "
        f"{_MEASURES[measure].replace('Over', 'over')} of {figure(means[best])}."
    ) + f" Not ranked, for lack of some graphs: {unranked}." * bool(unranked)


def compare_page(summary: Summary) -> str:
    rows = summary["agreement"]
    charts = {
        measure: (f"{title} against the mixing", sweep(rows, measure))
        for measure, title in _MEASURES.items()
        if any(row[measure] is not None for row in rows)
    }
    return render("compare", summary, headline=finding(rows), charts=charts)


@chart(3.4)
def sweep(axes: Axes, rows: Sequence[Row], measure: str) -> None:
    """Draw a line for each method. It keeps its colour from one chart to the next."""
    keys = {}
    for at, (method, scored) in enumerate(_by_method(rows).items()):
        if points := sorted((r["mixing"], r[measure]) for r in scored if r[measure] is not None):
            marker = _MARKERS[at % len(_MARKERS)]
            [keys[method]] = axes.plot(*zip(*points, strict=True), color=colour(at), marker=marker)
    add_legend(axes, keys)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Edges between communities", ylabel=_MEASURES[measure], ylim=(-0.03, 1.03))
    axes.grid(axis="y")


def _by_method(rows: Sequence[Row]) -> dict[str, list[Row]]:
    methods: dict[str, list[Row]] = {}
    for row in rows:
        methods.setdefault(row["method"], []).append(row)
    return methods
