"""The report of `netexp analyze`."""

from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.analysis.segments import SegmentFinding
from netexp_spark.experiment.analysis.verdicts import Verdict
from netexp_spark.experiment.estimation.corrected import MOST_LEAKED, Launch, two_step_leakage
from netexp_spark.experiment.estimation.names import WEIGHTED
from netexp_spark.experiment.estimation.shapes import SHAPES
from netexp_spark.experiment.estimation.two_sided import TwoSidedLaunch
from netexp_spark.graph.kind import TWO_SIDED
from netexp_spark.report.answers import (
    disagreement,
    does_anything,
    failed_checks,
    headline,
    launch_would,
)
from netexp_spark.report.canvas import FAINT, INK, MUTED, chart, colour, shorten
from netexp_spark.report.life_cycle import (
    describe_outcomes,
    over_the_looks,
    segment_intervals,
    segment_rows,
)
from netexp_spark.report.page import Summary, figure, render
from netexp_spark.report.two_sided import towards_a_launch
from netexp_spark.runtime.arrays import Floats

_FEWEST_NODES_DRAWN = 5


def analyze_page(
    summary: Summary,
    arms: Sequence[str],
    findings: Sequence[Finding],
    verdicts: Sequence[Verdict],
    curves: Mapping[str, Floats],
    segments: Sequence[SegmentFinding],
) -> str:
    headlines = {verdict.headline.key for verdict in verdicts}
    sections, is_two_sided = [], summary.get("kind", {}).get("name") == TWO_SIDED

    def picture(launch: Launch, metric: str) -> Markup:
        if is_two_sided:
            return towards_a_launch(launch, curves[metric] if len(arms) == 2 else None, metric)
        return seen_and_leaked(launch, metric)

    for metric in dict.fromkeys(found.metric for found in findings):
        own = [found for found in findings if found.metric == metric]
        answers = [
            {
                "arm": verdict.headline.arm,
                "anything": does_anything(verdict),
                "launch": launch_would(verdict, has_graph="graph" in summary),
                "disagreement": disagreement(verdict),
                "parts": (launch := verdict.headline.launch),
                "picture": picture(launch, metric) if launch else None,
            }
            for verdict in verdicts
            if verdict.headline.metric == metric
        ]
        rows, looks = segment_rows(segments, metric, summary), summary.get("looks")
        sections.append(
            {
                "metric": metric,
                "answers": answers,
                "findings": own,
                "segments": rows,
                "segment_intervals": segment_intervals(rows, arms, metric) if rows else None,
                "looks": over_the_looks(looks, metric, arms) if looks else None,
                "intervals": intervals(own, [f for f in own if f.key in headlines], arms),
                "curve": by_treated_share(curves[metric], metric, arms)
                if metric in curves and not is_two_sided
                else None,
            }
        )
    leakage = max((found.launch.leakage for found in findings if found.launch), default=0.0)
    return render(
        "analyze_two_sided" if is_two_sided else "analyze",
        summary,
        headline=headline(verdicts, summary["checks"]),
        sections=sections,
        prepared=list(describe_outcomes(summary)),
        headlines=headlines,
        has_failed=failed_checks(summary["checks"]) > 0,
        estimators={found.estimator for found in findings},
        shapes=list(SHAPES),
        seen_shares={
            f.arm: f.launch.seen_shares for f in findings if isinstance(f.launch, TwoSidedLaunch)
        },
        most_leaked=MOST_LEAKED,
        two_steps=two_step_leakage(leakage),
    )


@chart(9, 2.5)
def seen_and_leaked(axes: Axes, launch: Launch, metric: str) -> None:
    """Draw a launch's effect as a waterfall: the gap between the arms, plus what leaked."""
    effect, (low, high) = launch.effect.absolute, launch.range
    axes.use_sticky_edges = False
    axes.barh(0, launch.seen.estimate, 0.55, color=colour(0))
    axes.barh(1, launch.leaked.estimate, 0.55, left=launch.seen.estimate, color=colour(1))
    axes.barh(2, high - low, 0.55, left=low, color=FAINT)
    arrow = {"arrowstyle": "->", "color": INK, "shrinkA": 0, "shrinkB": 0}
    if abs(launch.leaked.estimate) > 0.03 * (max(high, 0) - min(low, 0)):
        axes.annotate("", (effect.estimate, 1), (launch.seen.estimate, 1), arrowprops=arrow)
    axes.plot([launch.seen.estimate] * 2, [0, 1], ":", color=MUTED, lw=1, zorder=0)
    axes.plot([effect.estimate] * 2, [1, 2], ":", color=MUTED, lw=1)
    axes.plot([effect.low, effect.high], [2, 2], color=INK, lw=2.5)
    axes.plot(effect.estimate, 2, "o", color=INK, ms=8)
    axes.axvline(0, color=MUTED, lw=1)
    labels = [
        f"Seen between the arms: {figure(launch.seen.estimate)}",
        f"plus what leaked: {figure(launch.leaked.estimate)}",
        f"is a launch: {figure(effect.estimate)}",
    ]
    axes.set_yticks(range(3), labels, color=INK)
    axes.tick_params(axis="y", length=0)
    axes.set(xlabel=f"Effect on {shorten(metric)}", ylim=(2.5, -0.5))
    axes.figure.legend(
        [Line2D([], [], color=INK, lw=2.5), Patch(color=FAINT)],
        ["95% interval", "range"],
        loc="outside right lower",
    )
    axes.grid(axis="x")


@chart(9, 3)
def intervals(
    axes: Axes, findings: Sequence[Finding], best: Sequence[Finding], arms: Sequence[str]
) -> None:
    """Draw each estimate with its 95% interval, with those in `best` emphasised."""
    axes.figure.set_figheight(0.9 + 0.3 * len(findings))  # type: ignore[union-attr]
    for place, found in enumerate(findings):
        effect, tint = found.effect.absolute, colour(arms.index(found.arm))
        axes.plot(
            [effect.low, effect.high], [place] * 2, color=tint, lw=3.5 if found in best else 1.5
        )
        axes.plot(effect.estimate, place, "o", color=INK if found in best else tint)
    # Weighting can give intervals so wide that the others would vanish; those run off the edge.
    ends = [
        0,
        *(
            end
            for f in findings
            if f.estimator not in WEIGHTED
            for end in (f.effect.absolute.low, f.effect.absolute.high)
        ),
    ]
    reach, (left, right) = np.ptp(ends) or 1, axes.get_xlim()
    axes.set_xlim(
        max(min(left, -0.05 * reach), min(ends) - reach),
        min(max(right, 0.05 * reach), max(ends) + reach),
    )
    axes.axvline(0, color=MUTED, lw=1)
    labels = [
        f"{shorten(f.arm)}: {f.estimator}" if len(arms) > 2 else f.estimator for f in findings
    ]
    axes.set_yticks(range(len(findings)), labels)
    axes.set(xlabel="Effect, with its 95% interval", ylim=(len(findings) - 0.5, -0.5))
    axes.grid(axis="x")


@chart(9, 3.2)
def by_treated_share(axes: Axes, curve: Floats, metric: str, arms: Sequence[str]) -> None:
    """Draw each arm's mean outcome against the share of a node's neighbours that are treated.

    `curve` holds three arrays of arms × bins: the node count, the mean share and the mean outcome.
    """
    fewest = min(_FEWEST_NODES_DRAWN, curve[0].max())
    for arm, (nodes, shares, means) in enumerate(curve.transpose(1, 0, 2)):
        shown = (nodes >= fewest) & np.isfinite(means)
        axes.plot(shares[shown], means[shown], color=colour(arm), lw=1)
        axes.scatter(
            shares[shown], means[shown], 10 + 250 * nodes[shown] / curve[0].max(), color=colour(arm)
        )
    keys = [Line2D([], [], marker="o", color=colour(arm)) for arm in range(len(arms))]
    axes.figure.legend(keys, list(map(shorten, arms)), loc="outside right upper")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(
        xlabel="Treated share of the node's neighbours",
        ylabel=shorten(metric),
        xlim=(-0.04, 1.04),
    )
    axes.margins(y=0.12)
    axes.grid()
