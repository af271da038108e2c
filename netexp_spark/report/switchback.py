"""The charts and the words of a switchback."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netexp_spark.report.canvas import INK, MUTED, add_legend, chart, colour, shorten
from netexp_spark.report.page import Row, Summary, percent, render, whole
from netexp_spark.runtime.arrays import Flags, Floats
from netexp_spark.runtime.wording import format_count

_MOST_CLUSTERS, _MOST_PERIODS = 12, 56  # in a picture


def describe_schedule(summary: Summary) -> str:
    schedule = summary["schedule"]
    text = (
        f"{format_count(schedule['clusters'], 'cluster')} will switch arms every "
        f"{schedule['every']}, for {format_count(schedule['periods'], 'period')} from "
        f"{schedule['first']} to {schedule['end']} ({schedule['zone']})."
    )
    if changes := summary.get("previous"):
        text += f" No earlier period changed, and {whole(changes['periods_added'])} were added."
    return text


def recommend_switchback(chosen: Row, metric: str) -> str:
    return (
        f"Switch {format_count(chosen['clusters'], 'cluster')} every {chosen['every']}, which can "
        f"detect a lift of {percent(chosen['mde_lift'])} in {metric}."
    )


def schedule_page(
    summary: Summary, headline: str, labels: Sequence[str], treated: Flags, rows: Sequence[Row] = ()
) -> str:
    """`rows` are those of the `candidates` of `design`."""
    return render(
        "schedule",
        summary,
        headline=headline,
        description=describe_schedule(summary),
        picture=draw_schedule(labels, treated, list(summary["arms"])),
        is_cut=len(labels) > _MOST_CLUSTERS or treated.shape[1] > _MOST_PERIODS,
        candidates=sorted(rows, key=lambda row: row["range_width"]),
        trade_off=width_by_period(rows) if rows else None,
    )


@chart(3)
def draw_schedule(axes: Axes, labels: Sequence[str], treated: Flags, arms: Sequence[str]) -> None:
    shown, colours = treated[:_MOST_CLUSTERS, :_MOST_PERIODS], [colour(0), colour(1)]
    axes.figure.set_figheight(1.5 + 0.22 * len(shown))  # type: ignore[union-attr]
    axes.pcolor(shown * 1, cmap=ListedColormap(colours), vmin=0, vmax=1, ec="white", lw=0.4)
    axes.set_yticks(np.arange(len(shown)) + 0.5, [shorten(each) for each in labels[: len(shown)]])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Period", ylabel="Cluster", ylim=(len(shown), 0))
    add_legend(axes, {arm: Patch(color=each) for arm, each in zip(arms, colours, strict=True)})


@chart(3.4)
def width_by_period(axes: Axes, rows: Sequence[Row]) -> None:
    periods = {row["seconds"]: row["every"] for row in sorted(rows, key=lambda r: r["seconds"])}
    for index, (count, method) in enumerate(sorted({(r["clusters"], r["method"]) for r in rows})):
        found = [row for row in rows if (row["clusters"], row["method"]) == (count, method)]
        places = [list(periods).index(row["seconds"]) for row in found]
        widths, label = [row["range_width"] for row in found], f"{method}-{count}"
        axes.plot(places, widths, "-o", color=colour(index), lw=1, ms=4, label=label)
    axes.set_xticks(range(len(periods)), list(periods.values()))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Switching every", ylabel="Width of the range", ylim=(0, None))
    add_legend(axes)
    axes.grid()


@chart(3)
def after_a_switch(axes: Axes, ends: Floats, counted: int, every: str) -> None:
    """`ends` is the estimate and its interval by period, of which `counted` make the launch."""
    places = np.arange(1, ends.shape[1] + 1)
    axes.fill_between(places, ends[1], ends[2], color=colour(1), alpha=0.2, lw=0)
    axes.plot(places[:counted], ends[0, :counted], "-o", color=INK, ms=4, label="counted")
    if len(places) > counted:
        axes.plot(places[counted - 1 :], ends[0, counted - 1 :], ":", color=INK, label="checked")
    axes.axhline(0, color=MUTED, lw=1)
    axes.set(xlabel=f"Periods of {every} in the new arm", ylabel="Effect", xticks=places)
    add_legend(axes)
    axes.grid(axis="y")
