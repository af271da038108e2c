"""The part of an analysis report that shows how the effect grows with treated neighbours."""

from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from netexp_spark.report.canvas import INK, MUTED, add_legend, chart, colour
from netexp_spark.report.page import Row, figure
from netexp_spark.runtime.arrays import Floats


@dataclass(frozen=True)
class LearntResponse:
    """Each effect is an estimate, and the low and the high end of its interval."""

    shares: Floats
    effects: Floats  # without and with the node's own treatment if it has an arm, × 3 × shares
    far: Floats | None  # the part of a launch that comes from beyond the neighbours


def describe_distance(response: LearntResponse, level: str) -> str | None:
    if response.far is None:
        return None
    estimate, low, high = response.far
    between = f"{level} interval {figure(low)} to {figure(high)}"
    if low <= 0 <= high:
        return (
            "There is no clear sign that the effect travels further than one step: what comes from "
            f"beyond a node's neighbours could be anything from {figure(low)} to {figure(high)}."
        )
    return (
        f"The effect travels further than one step: about {figure(estimate)} of it comes from "
        f"beyond a node's neighbours ({between})."
    )


@chart(3.7)
def towards_a_launch(axes: Axes, launch: Row, response: LearntResponse) -> None:
    """Draw the effect against the treated share, with the launch's range where that is all."""
    has_arms = len(response.effects) == 2
    names = ("a control node", "a treated node") if has_arms else ("estimate",)
    for at, (name, (estimates, low, high)) in enumerate(zip(names, response.effects, strict=True)):
        tint = colour(at if has_arms else 1)
        axes.fill_between(response.shares, low, high, color=tint, alpha=0.18, lw=0)
        axes.plot(response.shares, estimates, color=tint, label=name)
    ends = [launch["range_low"], launch["range_high"]]
    axes.plot([1, 1], ends, color=INK, lw=3, label="a launch's range")
    axes.plot(1, launch["estimate"], "o", color=INK, ms=6)
    axes.axhline(0, color=MUTED, lw=1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        xlabel="Treated share of the node's neighbours" if has_arms else "Treated share",
        ylabel="Effect",
        xlim=(-0.02, 1.03),
    )
    add_legend(axes)
    axes.grid()
