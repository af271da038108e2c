"""The report of `netexp design`."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from netexp_spark.clustering.cluster_graph import ClusterGraph
from netexp_spark.experiment.design.candidates import could_larger_k_win
from netexp_spark.experiment.design.expected_error import (
    FEWEST_EFFECTIVE_CLUSTERS,
    Assumptions,
    Candidate,
    best,
)
from netexp_spark.experiment.design.launch_error import LaunchError
from netexp_spark.experiment.settings import UNIT
from netexp_spark.graph.kind import TWO_SIDED, Kind
from netexp_spark.report.canvas import INK, MUTED, chart, colour
from netexp_spark.report.cluster_charts import arm_balance, cluster_map, count_sizes, size_histogram
from netexp_spark.report.page import Summary, method_title, percent, render, whole
from netexp_spark.runtime.arrays import Ints


def recommendation(candidates: Sequence[Candidate], kind: Kind | None) -> str:
    """Say which design to use. The first candidate must be randomising node by node."""
    chosen, unit = best(candidates), candidates[0]
    alone = (
        f"each {kind.influencing} by itself" if kind and kind.name == TWO_SIDED else "node by node"
    )
    if not chosen.eligible:
        return f"Randomise {alone}: the graph is too small for any design to be trusted."
    if chosen.method == UNIT:
        return f"Randomise {alone}: no clustering removes enough bias to pay for its noise."
    return (
        f"Randomise the {whole(chosen.quality.clusters)} clusters of {chosen.name}: their expected "
        f"error is {percent(1 - chosen.rmse / unit.rmse)} lower than randomising {alone}."
    )


def traffic_advice(needed: Mapping[str, float | None] | None) -> str:
    """What --mde found, as a sentence that follows the recommendation."""
    if needed is None:
        return ""
    shares = {
        name: "more than all" if own is None else f"{own:.0%}" for name, own in needed.items()
    }
    gap = (
        f", and {shares['difference']} for a gap between the arms" if "difference" in shares else ""
    )
    launch = f"{shares['corrected']} of the traffic for a launch"
    return f" Detecting an effect of {needed['mde']:g} takes {launch}{gap}."


def design_page(
    summary: Summary,
    candidates: Sequence[Candidate],
    launch: LaunchError | None,
    sizes: Ints,
    drawn: ClusterGraph,
    drawn_arms: Sequence[str],
) -> str:
    chosen, kind = best(candidates), Kind.in_summary(summary)
    is_two_sided = kind is not None and kind.name == TWO_SIDED
    assumed = Assumptions(summary["options"]["spillover"], summary["options"]["icc"])
    spillovers = sorted({0.0, 0.02, 0.05, 0.1, 0.3, 1.0, assumed.spillover})
    is_measured = "baseline_sd" in summary
    iccs = [assumed.icc] if is_measured else sorted({0.0, 0.001, 0.01, 0.05, 0.2, assumed.icc})
    winners = {
        icc: {
            spillover: _winner([c.under(Assumptions(spillover, icc)) for c in candidates])
            for spillover in spillovers
        }
        for icc in ([] if is_two_sided else iccs)
    }
    return render(
        "design_two_sided" if is_two_sided else "design",
        summary,
        headline=recommendation(candidates, kind) + traffic_advice(summary.get("traffic_needed")),
        chosen=chosen,
        launch=launch,
        unit=candidates[0],
        candidates=sorted(
            candidates, key=lambda candidate: (not candidate.eligible, candidate.rmse)
        ),
        assumed=assumed,
        winners=winners,
        is_measured=is_measured,
        fewest=FEWEST_EFFECTIVE_CLUSTERS,
        drawn=len(drawn.clusters),
        trade_off=trade_off(candidates, chosen),
        power=power_curve(None if is_two_sided and launch else chosen, launch),
        sizes=size_histogram(count_sizes(sizes)),
        balance=arm_balance(summary["arms"]),
        picture=cluster_map(drawn, drawn_arms, list(summary["arms"])),
    )


@chart(9, 4.4)
def trade_off(axes: Axes, candidates: Sequence[Candidate], chosen: Candidate) -> None:
    """Draw each candidate's bias against its standard error. Ineligible ones are hollow."""
    for index, method in enumerate(dict.fromkeys(candidate.method for candidate in candidates)):
        own = [candidate for candidate in candidates if candidate.method == method]
        tint = INK if method == UNIT else colour(index - 1)
        x, y = [c.std_error for c in own], [abs(c.bias) for c in own]
        axes.plot(x, y, "-o", color=tint, lw=1, ms=5, label=method_title(method))
        axes.scatter(
            x, y, 28, [tint if c.eligible else "white" for c in own], edgecolors=tint, zorder=3
        )
    angles = np.linspace(0, np.pi / 2, 100)
    axes.plot(
        chosen.rmse * np.cos(angles),
        chosen.rmse * np.sin(angles),
        ":",
        color=MUTED,
        label="same error as the choice",
    )
    point = chosen.std_error, abs(chosen.bias)
    axes.scatter(*point, 220, "none", edgecolors=INK, linewidths=1.5, zorder=4)
    axes.annotate(
        chosen.name, point, (-12, -14), textcoords="offset points", ha="right", weight="bold"
    )
    axes.set(xlabel="Noise: standard error", ylabel="Bias", xlim=(0, None), ylim=(0, None))
    axes.figure.legend(loc="outside right upper")
    axes.grid()


@chart(9, 2.8)
def power_curve(axes: Axes, chosen: Candidate | None, launch: LaunchError | None) -> None:
    """Draw power against the size of the effect, and mark the minimum detectable effect."""
    curves = {"Does it do anything?": chosen, "What would a launch do?": launch}
    effects = np.linspace(0, 1.6 * max(error.mde for error in curves.values() if error), 120)
    for index, (question, error) in enumerate(curves.items()):
        if error:
            axes.plot(effects, error.power(effects), color=colour(index), lw=2, label=question)
            axes.plot([0, error.mde, error.mde], [0.8, 0.8, 0], ":", color=INK, lw=1)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Effect, in standard deviations", ylabel="Chance of finding it")
    axes.set(xlim=(0, effects[-1] or 1), ylim=(0, 1.03))
    axes.legend(loc="lower right")
    axes.grid()


def _winner(candidates: Sequence[Candidate]) -> str:
    return best(candidates).name + ", or a larger k" * could_larger_k_win(candidates)
