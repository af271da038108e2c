"""The report of `netexp stats`."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netexp_spark.report.canvas import chart, colour
from netexp_spark.report.page import Summary, figure, render
from netexp_spark.report.tail_charts import SUBJECTS, Law, means_by_size, tail
from netexp_spark.runtime.tally import Tally


def finding(stats: Mapping[str, Any]) -> str:
    text = f"Mean degree {figure(stats['mean_degree'])}, clustering {figure(stats['clustering'])}"
    if stats["effective_diameter"] is not None:
        text += f", effective diameter {figure(stats['effective_diameter'])}"
    return text + "."


def stats_page(
    summary: Summary,
    tallies: Mapping[str, Tally],
    pairs_by_distance: Sequence[int],
    mean_edges_by_size: Mapping[int, float],
) -> str:
    stats, charts = summary["stats"], {}
    for name, tally in tallies.items():
        exponent, start = (stats[f"{name[:-1]}_{key}"] for key in ("exponent", "tail_start"))
        law = exponent and Law(f"fitted: exponent {exponent:.2f}", exponent, start, tally.largest)
        # Skip a chart with nothing to show: all values are 0, or no node has two communities.
        if tally.largest > (name == "memberships"):
            charts[name] = SUBJECTS[name].title, tail(tally, SUBJECTS[name], law)
    if pairs_by_distance:
        charts["distances"] = "Distances", distances(pairs_by_distance)
    if any(mean_edges_by_size.values()):
        drawn = means_by_size(mean_edges_by_size, tallies["sizes"], "Internal edges")
        charts["density"] = "Internal edges against size", drawn
    return render("stats", summary, headline=finding(stats), stats=stats, charts=charts)


@chart(3.0)
def distances(axes: Axes, pairs: Sequence[int]) -> None:
    """Draw the share of connected pairs at each distance. `pairs[0]` counts those one hop apart."""
    step, total = -(-len(pairs) // 200), sum(pairs)
    starts = range(0, len(pairs), step)
    shares = [sum(pairs[start : start + step]) / total / step for start in starts]
    axes.stairs(
        shares, [start + 0.5 for start in (*starts, len(pairs))], fill=True, color=colour(0)
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Hops", ylabel="Connected pairs")
    axes.grid(axis="y")
