"""The report of `netexp design`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, PercentFormatter

from netexp_spark.report.canvas import INK, MUTED, add_legend, chart, colour, shorten
from netexp_spark.report.cluster_charts import ClusterMap, arm_balance, cluster_map, size_histogram
from netexp_spark.report.page import Row, Summary, figure, percent, render, whole
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.wording import format_count


@dataclass(frozen=True)
class Scale:
    """What a standard deviation is to the user, if a baseline says so."""

    metric: str | None = None
    sd: float | None = None
    mean: float | None = None  # None if it is too near 0 for a lift

    def in_units(self, effect: float) -> float | None:
        return None if self.sd is None else effect * self.sd

    def as_lift(self, effect: float) -> float | None:
        return None if self.sd is None or self.mean is None else effect * self.sd / abs(self.mean)

    def brief(self, effect: float | None) -> str:
        """In the best unit that is known, which `unit` names."""
        if effect is None or self.sd is None:
            return figure(effect)
        return figure(effect * self.sd) if (lift := self.as_lift(effect)) is None else percent(lift)

    @property
    def unit(self) -> str:
        if self.sd is None:
            return "standard deviations"
        return (
            f"units of {self.metric}" if self.mean is None else f"shares of the mean {self.metric}"
        )

    def describe(self, effect: float) -> str:
        if self.sd is None:
            return f"an effect of {figure(effect)} standard deviations"
        amount = figure(effect * self.sd)
        if self.mean is None:
            return f"an effect of {amount} in {self.metric}"
        return f"a lift of {self.brief(effect)} in {self.metric} ({amount})"


@dataclass(frozen=True)
class Contest:
    """The designs that were compared."""

    # Rows of the `candidates` table, each with its `method_title`. The first is node by node.
    candidates: Sequence[Row]
    chosen: Row  # one of those
    items: str | None  # what the input calls the randomised side of a two-sided graph
    scale: Scale


@dataclass(frozen=True)
class Detection:
    """How well an estimator will answer one of the analysis's two questions."""

    estimator: str
    std_error: float | None = None  # None if the design is too small for it
    mde: float | None = None
    power: tuple[Floats, Floats] | None = None  # effects, and the chance of finding each


@dataclass(frozen=True)
class Days:
    """How long to run, from a dated baseline."""

    lifts: Floats  # that are detectable after 1, 2, … days
    baseline: int
    measured: int  # the days that the other figures are for
    wanted: float | None
    needed: int | None


@dataclass(frozen=True)
class DesignView:
    contest: Contest
    gap: Detection  # between the arms
    launch: Detection
    winners: Mapping[float, str]  # by the size of the spillover
    sizes: Mapping[int, int]  # how many of the chosen clusters have each size
    drawn: ClusterMap
    scheme_note: str
    error_rate: float
    days: Days | None


def recommendation(contest: Contest, days: Days | None = None) -> str:
    """One sentence: what to randomise, and the smallest effect of a launch that it can detect."""
    chosen = contest.chosen
    what = "node by node" if contest.items is None else f"each {contest.items} by itself"
    if not chosen["eligible"]:
        return f"Randomise {what}: the graph is too small for any design to be trusted."
    if chosen is not contest.candidates[0]:
        what = f"the {whole(chosen['clusters'])} clusters of {chosen['name']}"
    if chosen["corrected_mde"] is None:
        return f"Randomise {what}, although the graph is too small to estimate a launch."
    if days is None or days.wanted is None:
        effect = contest.scale.describe(chosen["corrected_mde"])
        within = f" in {format_count(days.measured, 'day')}" if days else ""
        return f"Randomise {what}, which can detect {effect}{within}."
    effect = f"a lift of {percent(days.wanted)} in {contest.scale.metric}"
    if days.needed is None:
        return (
            f"No length of run is enough to detect {effect}: even a year detects only "
            f"{percent(days.lifts[-1])}. At best, randomise {what}."
        )
    return f"Randomise {what}, and run for {format_count(days.needed, 'day')} to detect {effect}."


def ramp_advice(least_share: float) -> str:
    if least_share > 0.5:
        return ""
    return f"No arm should start below {percent(max(least_share, 0.001))}."


def traffic_advice(
    needed: Mapping[str, float | None] | None, gap: str, launch: str, scale: Scale
) -> str:
    """What --mde found. `needed` is by estimator, and `gap` and `launch` name those of the two."""
    if needed is None or (effect := needed["mde"]) is None:
        return ""
    shares = {
        name: "more than all" if share is None else f"{share:.0%}" for name, share in needed.items()
    }
    for_gap = f", and {shares[gap]} for a gap between the arms" if gap in shares else ""
    for_launch = f"{shares[launch]} of the traffic for a launch"
    wanted = scale.describe(effect)
    if scale.sd is not None:
        wanted += f", which is {figure(effect)} standard deviations,"
    return f"Detecting {wanted} takes {for_launch}{for_gap}."


def design_page(summary: Summary, advice: Sequence[str], view: DesignView) -> str:
    """The first of `advice` is the headline."""
    contest, has_launch = view.contest, view.launch.mde is not None
    candidates, is_two_sided = contest.candidates, contest.items is not None
    replayed = [row for row in candidates if row["corrected_range"] is not None]
    return render(
        "design",
        summary,
        headline=advice[0],
        advice=" ".join(advice[1:]),
        is_two_sided=is_two_sided,
        scale=contest.scale,
        chosen=contest.chosen,
        gap=view.gap,
        launch=view.launch,
        has_launch=has_launch,
        unit=candidates[0],
        candidates=sorted(
            candidates, key=lambda row: (not row["eligible"], row["corrected_range"] or np.inf)
        ),
        winners=view.winners,
        is_measured="baseline_sd" in summary,
        drawn=len(view.drawn.sizes),
        scheme_note=view.scheme_note,
        error_rate=view.error_rate,
        days=view.days,
        duration=lift_by_days(view.days) if view.days else None,
        trade_off=trade_off(replayed, contest.chosen, contest.scale) if has_launch else None,
        power=power_curve(view.gap, view.launch, contest.scale)
        if has_launch or not is_two_sided
        else None,
        sizes=size_histogram(view.sizes),
        balance=arm_balance(summary["arms"]),
        picture=cluster_map(view.drawn, list(summary["arms"])),
    )


@chart(4)
def trade_off(axes: Axes, candidates: Sequence[Row], chosen: Row, scale: Scale) -> None:
    """Draw each candidate's range against its effective clusters."""
    for index, title in enumerate(dict.fromkeys(row["method_title"] for row in candidates)):
        rows = [row for row in candidates if row["method_title"] == title]
        x, y = ([row[name] for row in rows] for name in ("effective_clusters", "corrected_range"))
        axes.plot(x, y, "-o", color=colour(index - 1) if index else INK, lw=1, ms=4, label=title)
    point = chosen["effective_clusters"], chosen["corrected_range"]
    axes.scatter(*point, 140, "none", edgecolors=INK, linewidths=1.5, zorder=4)
    axes.annotate(
        chosen["name"], point, (0, -22), textcoords="offset points", ha="center", weight="bold"
    )
    axes.set(xscale="log", xlabel="Effective clusters", ylabel="Width of the range", ylim=(0, None))
    axes.xaxis.set_major_formatter(lambda count, _: whole(count))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(lambda width, _: scale.brief(float(width)))
    add_legend(axes)
    axes.grid()


@chart(3)
def power_curve(axes: Axes, gap: Detection, launch: Detection, scale: Scale) -> None:
    """Draw power against the size of the effect, and mark the minimum detectable effect."""
    curves, widest = {"Does it do anything?": gap, "What would a launch do?": launch}, 0.0
    for index, (question, found) in enumerate(curves.items()):
        if found.power is not None and found.mde is not None:
            axes.plot(*found.power, color=colour(index), lw=2, label=question)
            axes.plot([0, found.mde, found.mde], [0.8, 0.8, 0], ":", color=INK, lw=1)
            widest = max(widest, found.power[0][-1])
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.xaxis.set_major_formatter(lambda effect, _: scale.brief(float(effect)))
    axes.set(xlabel=f"Effect, in {shorten(scale.unit)}", ylabel="Chance of finding it")
    axes.set(xlim=(0, widest or 1), ylim=(0, 1.03))
    add_legend(axes)
    axes.grid()


@chart(3)
def lift_by_days(axes: Axes, days: Days) -> None:
    """Draw the detectable lift against the days of the run, and mark the one that is wanted."""
    last = min(len(days.lifts), 2 * max(days.baseline, days.needed or 0))
    numbers, lifts, known = np.arange(1, last + 1), days.lifts[:last], days.baseline
    axes.plot(numbers[:known], lifts[:known], color=colour(0), lw=2, label="within the baseline")
    axes.plot(numbers[known - 1 :], lifts[known - 1 :], "--", color=colour(0), label="extrapolated")
    if days.wanted:
        axes.axhline(days.wanted, color=MUTED, lw=1, ls=":", label="wanted")
    if days.needed:
        axes.plot(days.needed, days.lifts[days.needed - 1], "o", color=INK)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    top = max(min(lifts[0], 4 * lifts[-1]), 1.3 * (days.wanted or 0))
    axes.set(xlabel="Days", ylabel="Detectable lift", xlim=(0, last), ylim=(0, 1.05 * top))
    add_legend(axes)
    axes.grid()
