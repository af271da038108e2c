"""The report of `netexp fdsm`."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from netexp_spark.report.canvas import MUTED, chart, colour
from netexp_spark.report.page import Summary, render, whole
from netexp_spark.report.pair_charts import fitted_tail, pair_network, strongest_network
from netexp_spark.runtime.wording import format_count

Pair = Mapping[str, Any]

_PAIRS_LISTED, _NULLS_SHOWN = 25, 4
_RANKINGS = {
    "fdsm": "The p-value, and then z",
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
    level = summary["testing"]["level"]
    network = strongest_network([pair for pair in strongest if pair["p_adjusted"] <= level])
    return render(
        "fdsm",
        summary,
        headline=finding(summary),
        name=name,
        strongest=strongest[:_PAIRS_LISTED],
        network=network and pair_network(network, {node: name(node) for node in network}),
        linked=network.number_of_edges(),
        tiny=tiny_chance,
        nulls=[(pair, fitted_tail(pair)) for pair in drawn],
        correlations=sampling["autocorrelation"] and correlogram(sampling["autocorrelation"]),
        search=search
        and search["tries"]
        and swap_search(search, sampling["swaps"], sampling["safe_swaps"]),
        rankings=_RANKINGS,
        correction=_CORRECTIONS[summary["testing"]["correction"]],
    )


def tiny_chance(log10: float) -> str:
    """Format a p-value from its logarithm, as it may be too small for a float."""
    return f"{10**log10:.2g}" if log10 >= -4 else f"{Decimal(10) ** Decimal(log10):.1e}"


@chart(2.7)
def correlogram(axes: Axes, correlations: Sequence[float]) -> None:
    axes.bar(range(1, len(correlations) + 1), correlations, color=colour(0))
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Samples apart", ylabel="Correlation", ylim=(min(-0.1, *correlations), 1))
    axes.grid(axis="y")


@chart(2.7)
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
