"""The report of `netexp analyze`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from netexp_spark.report.answers import (
    Conclusion,
    disagreement,
    does_anything,
    failed_checks,
    headline,
    launch_would,
)
from netexp_spark.report.canvas import FAINT, INK, MUTED, chart, colour, shorten
from netexp_spark.report.life_cycle import (
    describe_outcomes,
    name_segment,
    over_the_looks,
    segment_intervals,
)
from netexp_spark.report.page import Row, Summary, figure, render
from netexp_spark.report.two_sided import towards_a_launch
from netexp_spark.runtime.arrays import Floats

_FEWEST_NODES_DRAWN = 5


@dataclass(frozen=True)
class AnalysisView:
    arms: Sequence[str]  # the control first
    # Rows of the `estimates` table, with `is_headline`, `is_wide` and `is_significant_alone`. Those
    # of a launch also have `seen`, `leaked_low`, `leaked_high` and `leakage`.
    estimates: Sequence[Row]
    verdicts: Sequence[Conclusion]
    # Rows of the `segments` table, with `differs`, `is_newcomers` and `is_everyone`.
    segments: Sequence[Row]
    curves: Mapping[str, Floats]  # by metric, as for `by_treated_share`
    is_two_sided: bool
    range_assumes: Mapping[str, object] | None  # None if no estimate has a range
    descriptions: Mapping[str, Sequence[str]]  # HTML with blanks, and the estimators that it is of
    first_estimator: str  # the one that answers the first question
    widened_estimator: str  # the one that a failed A/A check widens
    scheme_note: str


def analyze_page(summary: Summary, view: AnalysisView) -> str:
    metrics = dict.fromkeys(row["metric"] for row in view.estimates)
    return render(
        "analyze_two_sided" if view.is_two_sided else "analyze",
        summary,
        headline=headline(view.verdicts, summary["checks"]),
        sections=[_section(summary, view, metric) for metric in metrics],
        prepared=list(describe_outcomes(summary)),
        has_failed=failed_checks(summary["checks"]) > 0,
        estimators=list(_describe_estimators(summary, view)),
        widened_estimator=view.widened_estimator,
        range_assumes=view.range_assumes,
        name_segment=name_segment,
    )


def _section(summary: Summary, view: AnalysisView, metric: str) -> dict[str, object]:
    arms, curve, looks = view.arms, view.curves.get(metric), summary.get("looks")

    def picture(launch: Row) -> Markup:
        if view.is_two_sided:
            return towards_a_launch(launch, curve if len(arms) == 2 else None, metric)
        return seen_and_leaked(launch, metric)

    estimates = [row for row in view.estimates if row["metric"] == metric]
    segments = [row for row in view.segments if row["metric"] == metric]
    answers = [
        {
            "arm": verdict.headline["arm"],
            "anything": does_anything(verdict),
            "launch": launch_would(verdict, has_graph="graph" in summary),
            "disagreement": disagreement(verdict),
            "parts": verdict.headline,
            "picture": picture(verdict.headline) if verdict.is_of_launch else None,
        }
        for verdict in view.verdicts
        if verdict.headline["metric"] == metric
    ]
    return {
        "metric": metric,
        "answers": answers,
        "estimates": estimates,
        "segments": segments,
        "segment_intervals": segment_intervals(segments, arms, metric) if segments else None,
        "looks": over_the_looks(looks, metric, arms) if looks else None,
        "intervals": intervals(estimates, arms),
        "curve": None
        if curve is None or view.is_two_sided
        else by_treated_share(curve, metric, arms),
    }


def _describe_estimators(
    summary: Summary, view: AnalysisView
) -> Iterator[tuple[Sequence[str], Markup]]:
    """Fill in the blanks of each description. `Markup.format` escapes what goes into them."""
    covariates = ", ".join(summary["options"].get("covariate") or ())
    blanks = {**summary["options"], "covariates": covariates, "scheme_note": view.scheme_note}
    for description, names in view.descriptions.items():
        if_first = ", and answers the first question" * (view.first_estimator in names)
        yield names, Markup(description).format(**blanks, if_first=if_first)


@chart(9, 2.5)
def seen_and_leaked(axes: Axes, launch: Row, metric: str) -> None:
    """Draw a launch's effect as a waterfall: the gap between the arms, plus what leaked."""
    seen, leaked, effect = launch["seen"], launch["leaked"], launch["estimate"]
    low, high = launch["range_low"], launch["range_high"]
    axes.use_sticky_edges = False
    axes.barh(0, seen, 0.55, color=colour(0))
    axes.barh(1, leaked, 0.55, left=seen, color=colour(1))
    axes.barh(2, high - low, 0.55, left=low, color=FAINT)
    arrow = {"arrowstyle": "->", "color": INK, "shrinkA": 0, "shrinkB": 0}
    if abs(leaked) > 0.03 * (max(high, 0) - min(low, 0)):
        axes.annotate("", (effect, 1), (seen, 1), arrowprops=arrow)
    axes.plot([seen] * 2, [0, 1], ":", color=MUTED, lw=1, zorder=0)
    axes.plot([effect] * 2, [1, 2], ":", color=MUTED, lw=1)
    axes.plot([launch["ci_low"], launch["ci_high"]], [2, 2], color=INK, lw=2.5)
    axes.plot(effect, 2, "o", color=INK, ms=8)
    axes.axvline(0, color=MUTED, lw=1)
    labels = [
        f"Seen between the arms: {figure(seen)}",
        f"plus what leaked: {figure(leaked)}",
        f"is a launch: {figure(effect)}",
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
def intervals(axes: Axes, rows: Sequence[Row], arms: Sequence[str]) -> None:
    """Draw each estimate with its 95% interval, with the headlines emphasised."""
    axes.figure.set_figheight(0.9 + 0.3 * len(rows))  # type: ignore[union-attr]
    for place, row in enumerate(rows):
        tint, leads = colour(arms.index(row["arm"])), row["is_headline"]
        axes.plot(
            [row["ci_low"], row["ci_high"]], [place] * 2, color=tint, lw=3.5 if leads else 1.5
        )
        axes.plot(row["estimate"], place, "o", color=INK if leads else tint)
    # Weighting can give intervals so wide that the others would vanish; those run off the edge.
    ends = [0, *(row[end] for row in rows if not row["is_wide"] for end in ("ci_low", "ci_high"))]
    reach, (left, right) = np.ptp(ends) or 1, axes.get_xlim()
    axes.set_xlim(
        max(min(left, -0.05 * reach), min(ends) - reach),
        min(max(right, 0.05 * reach), max(ends) + reach),
    )
    axes.axvline(0, color=MUTED, lw=1)
    labels = [f"{shorten(row['arm'])}: " * (len(arms) > 2) + row["estimator"] for row in rows]
    axes.set_yticks(range(len(rows)), labels)
    axes.set(xlabel="Effect, with its 95% interval", ylim=(len(rows) - 0.5, -0.5))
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
