"""The report of `netexp assign`."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from netexp_spark.report.canvas import add_legend, chart, colour
from netexp_spark.report.cluster_charts import arm_balance, size_histogram
from netexp_spark.report.page import Summary, percent, render
from netexp_spark.runtime.wording import format_count


def finding(summary: Summary, size_counts: Mapping[int, int]) -> str:
    arms = summary["arms"]
    nodes, clusters = sum(arm["nodes"] for arm in arms.values()), sum(size_counts.values())
    text = (
        f"{format_count(nodes, 'node')} in {format_count(clusters, 'cluster')} "
        f"{'was' if nodes == 1 else 'were'} assigned to {len(arms)} arms."
    )
    if changes := summary.get("previous"):
        moved = (
            f"The ramp moved {format_count(changes['moved'], 'node')}"
            if changes["moved"]
            else "Nobody changed arm"
        )
        joined = f", and {format_count(changes['newcomers'], 'newcomer')} joined"
        text += f" {moved}{joined if changes['newcomers'] else ''}."
    return f"{text} {moves_since_last_run(summary)}".rstrip()


def moves_since_last_run(summary: Summary) -> str:
    """Of a pipeline that draws its arms afresh. Empty for any other run."""
    if not (changes := summary.get("since_last_run")):
        return ""
    if not (moved := changes["moved"]):
        return "Nobody is in another arm than in the last run."
    share = percent(moved / (moved + changes["kept"]))
    return f"{format_count(moved, 'node')} ({share}) moved to another arm since the last run."


@chart(1.5)
def arm_intervals(axes: Axes, summary: Summary) -> None:
    """Draw the range of points from 0 to 1, coloured by the arm that each belongs to."""
    arms = list(summary["arms"])
    for interval in summary["intervals"]:
        low, high = interval["low"], interval["high"]
        axes.barh(0, high - low, left=low, color=colour(arms.index(interval["arm"])))
    axes.figure.set_figheight(1.2 + 0.25 * len(arms))  # type: ignore[union-attr]
    add_legend(axes, {arm: Patch(color=colour(at)) for at, arm in enumerate(arms)})
    axes.set(xlim=(0, 1), xlabel="A cluster's point", yticks=[])
    axes.spines["left"].set_visible(False)


def assign_page(summary: Summary, size_counts: Mapping[int, int], scheme_note: str) -> str:
    return render(
        "assign",
        summary,
        headline=finding(summary, size_counts),
        intervals=arm_intervals(summary) if "intervals" in summary else None,
        balance=arm_balance(summary["arms"]),
        scheme_note=scheme_note,
        sizes=size_histogram(size_counts),
    )
