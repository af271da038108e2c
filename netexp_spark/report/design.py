"""The report of `netexp design`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from netexp_spark.report.canvas import INK, MUTED, chart, colour
from netexp_spark.report.cluster_charts import (
    ClusterMap,
    arm_balance,
    cluster_map,
    count_sizes,
    size_histogram,
)
from netexp_spark.report.page import Row, Summary, percent, render, whole
from netexp_spark.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Contest:
    """The designs that were compared."""

    # Rows of the `candidates` table, each with its `method_title`. The first is node by node.
    candidates: Sequence[Row]
    chosen: Row  # one of those
    items: str | None  # what the input calls the randomised side of a two-sided graph


@dataclass(frozen=True)
class Detection:
    """How well an estimator will answer one of the analysis's two questions."""

    estimator: str
    std_error: float | None = None  # None if the design is too small for it
    mde: float | None = None
    power: tuple[Floats, Floats] | None = None  # effects, and the chance of finding each


@dataclass(frozen=True)
class DesignView:
    contest: Contest
    gap: Detection  # between the arms
    launch: Detection
    winners: Mapping[float, Mapping[float, str]]  # under other assumptions, by icc and spillover
    fewest_clusters: int  # effective ones, for a candidate to be eligible
    sizes: Ints  # of the chosen clusters
    drawn: ClusterMap
    scheme_note: str


def recommendation(contest: Contest) -> str:
    """Say which design to use."""
    chosen, unit = contest.chosen, contest.candidates[0]
    alone = "node by node" if contest.items is None else f"each {contest.items} by itself"
    if not chosen["eligible"]:
        return f"Randomise {alone}: the graph is too small for any design to be trusted."
    if chosen is unit:
        return f"Randomise {alone}: no clustering removes enough bias to pay for its noise."
    return (
        f"Randomise the {whole(chosen['clusters'])} clusters of {chosen['name']}: their expected "
        f"error is {percent(1 - chosen['rmse'] / unit['rmse'])} lower than randomising {alone}."
    )


def traffic_advice(needed: Mapping[str, float | None] | None, gap: str, launch: str) -> str:
    """What --mde found, as a sentence that follows the recommendation.

    `needed` is by estimator, and `gap` and `launch` name the estimators of those two.
    """
    if needed is None:
        return ""
    shares = {
        name: "more than all" if share is None else f"{share:.0%}" for name, share in needed.items()
    }
    for_gap = f", and {shares[gap]} for a gap between the arms" if gap in shares else ""
    for_launch = f"{shares[launch]} of the traffic for a launch"
    return f" Detecting an effect of {needed['mde']:g} takes {for_launch}{for_gap}."


def design_page(summary: Summary, headline: str, view: DesignView) -> str:
    candidates, chosen = view.contest.candidates, view.contest.chosen
    is_two_sided, has_launch = view.contest.items is not None, view.launch.mde is not None
    return render(
        "design_two_sided" if is_two_sided else "design",
        summary,
        headline=headline,
        chosen=chosen,
        gap=view.gap,
        launch=view.launch,
        has_launch=has_launch,
        unit=candidates[0],
        candidates=sorted(candidates, key=lambda row: (not row["eligible"], row["rmse"])),
        winners=view.winners,
        is_measured="baseline_sd" in summary,
        fewest=view.fewest_clusters,
        drawn=len(view.drawn.sizes),
        scheme_note=view.scheme_note,
        trade_off=trade_off(candidates, chosen),
        power=power_curve(view.gap, view.launch) if has_launch or not is_two_sided else None,
        sizes=size_histogram(count_sizes(view.sizes)),
        balance=arm_balance(summary["arms"]),
        picture=cluster_map(view.drawn, list(summary["arms"])),
    )


@chart(9, 4.4)
def trade_off(axes: Axes, candidates: Sequence[Row], chosen: Row) -> None:
    """Draw each candidate's bias against its standard error. Ineligible ones are hollow."""
    for index, title in enumerate(dict.fromkeys(row["method_title"] for row in candidates)):
        rows = [row for row in candidates if row["method_title"] == title]
        tint = colour(index - 1) if index else INK
        x, y = [row["std_error"] for row in rows], [abs(row["bias"]) for row in rows]
        axes.plot(x, y, "-o", color=tint, lw=1, ms=5, label=title)
        fills = [tint if row["eligible"] else "white" for row in rows]
        axes.scatter(x, y, 28, fills, edgecolors=tint, zorder=3)
    angles = np.linspace(0, np.pi / 2, 100)
    axes.plot(
        chosen["rmse"] * np.cos(angles),
        chosen["rmse"] * np.sin(angles),
        ":",
        color=MUTED,
        label="same error as the choice",
    )
    point = chosen["std_error"], abs(chosen["bias"])
    axes.scatter(*point, 220, "none", edgecolors=INK, linewidths=1.5, zorder=4)
    axes.annotate(
        chosen["name"], point, (-12, -14), textcoords="offset points", ha="right", weight="bold"
    )
    axes.set(xlabel="Noise: standard error", ylabel="Bias", xlim=(0, None), ylim=(0, None))
    axes.figure.legend(loc="outside right upper")
    axes.grid()


@chart(9, 2.8)
def power_curve(axes: Axes, gap: Detection, launch: Detection) -> None:
    """Draw power against the size of the effect, and mark the minimum detectable effect."""
    curves, widest = {"Does it do anything?": gap, "What would a launch do?": launch}, 0.0
    for index, (question, found) in enumerate(curves.items()):
        if found.power is not None and found.mde is not None:
            axes.plot(*found.power, color=colour(index), lw=2, label=question)
            axes.plot([0, found.mde, found.mde], [0.8, 0.8, 0], ":", color=INK, lw=1)
            widest = max(widest, found.power[0][-1])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Effect, in standard deviations", ylabel="Chance of finding it")
    axes.set(xlim=(0, widest or 1), ylim=(0, 1.03))
    axes.legend(loc="lower right")
    axes.grid()
