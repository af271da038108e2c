"""The report of `netexp fdsm`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from netexp_spark.report.canvas import MUTED, chart, colour
from netexp_spark.report.page import Summary, format_count, render, whole
from netexp_spark.runtime.arrays import Ints

Pair = Mapping[str, Any]

_NULLS_SHOWN = 4
_RANKINGS = {
    "fdsm": "p, and then z",
    "z": "z alone",
    "leverage": "Leverage",
    "jaccard": "Jaccard",
    "cooccurrence": "Raw co-occurrence",
}
_CORRECTIONS = {"bh": "Benjamini and Hochberg", "holm": "Holm", "bonferroni": "Bonferroni"}


def finding(summary: Summary) -> str:
    testing = summary["testing"]
    return (
        f"{whole(testing['significant'])} of {format_count(testing['pairs'], 'co-occurring pair')} "
        f"passed the correction at {testing['level']:g}, "
        f"from {format_count(summary['sampling']['samples'], 'sample')}."
    )


def fdsm_page(
    summary: Summary, strongest: Sequence[Pair], watched: Sequence[Pair], names: Mapping[str, str]
) -> str:
    def name(node: object) -> str:
        return names.get(str(node), str(node))

    sampling = summary["sampling"]
    search = sampling.get("search")
    drawn = sorted(watched, key=lambda pair: pair["rank"])[:_NULLS_SHOWN]
    return render(
        "fdsm",
        summary,
        headline=finding(summary),
        name=name,
        strongest=strongest,
        nulls=[(pair, null_distribution(pair["draws"], pair["observed"])) for pair in drawn],
        correlations=sampling["autocorrelation"] and correlogram(sampling["autocorrelation"]),
        search=search
        and search["tries"]
        and swap_search(search, sampling["swaps"], sampling["safe_swaps"]),
        rankings=_RANKINGS,
        correction=_CORRECTIONS[summary["testing"]["correction"]],
    )


@chart(4.6, 2.2)
def null_distribution(axes: Axes, counts: Ints, observed: int) -> None:
    """Draw a pair's co-occurrence in the random graphs, and mark the observed value."""
    first = int(np.flatnonzero(counts)[0])
    edges = np.arange(first, len(counts) + 1) - 0.5
    axes.stairs(counts[first:] / counts.sum(), edges, fill=True, color=colour(0), label="by chance")
    axes.axvline(observed, color=colour(5), label="observed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Co-occurrence", ylabel="Samples")
    axes.legend(loc="upper center")


@chart(4.6, 2.7)
def correlogram(axes: Axes, correlations: Sequence[float]) -> None:
    axes.bar(range(1, len(correlations) + 1), correlations, color=colour(0))
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Samples apart", ylabel="Correlation", ylim=(min(-0.1, *correlations), 1))
    axes.grid(axis="y")


@chart(4.6, 2.7)
def swap_search(axes: Axes, search: Mapping[str, Any], chosen: int, safe: int) -> None:
    """Draw θ for each number of swaps that was tried, numbered in the order of the search."""
    axes.plot(*zip(*search["tries"], strict=True), "o:", color=colour(0))
    for number, point in enumerate(search["tries"], 1):
        axes.annotate(str(number), point, xytext=(4, 4), textcoords="offset points")
    axes.axhline(search["threshold"], color=MUTED, linestyle="--", label="threshold")
    axes.axvline(chosen, color=colour(2), label="chosen")
    axes.axvline(safe, color=colour(1), label="m ln m")
    axes.set(xscale="log", xlabel="Swaps between samples", ylabel="θ", ylim=(0, None))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend()
