"""Charts of an effect over time: week by week, and at each look."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from netexp_spark.report.canvas import INK, MUTED, add_legend, chart, colour
from netexp_spark.report.page import Row, chance, figure

_MOST_LABELS = 4


def describe_course(course: Row) -> str:
    """It has an `arm`, a `trend` with its `p_value`, any `threshold`, and rows for `weeks`."""
    arm, p_value = f"“{course['arm']}”", course["p_value"]
    text = {
        "growing": f"The effect of {arm} is still growing, so in the long run it may be larger",
        "wearing off": f"The effect of {arm} is wearing off, so in the long run it may be smaller",
        None: f"There is no clear sign that the effect of {arm} is growing or wearing off",
    }[course["trend"]]
    return text + ("." if p_value is None else f" (adjusted p {chance(p_value, '= ')}).")


def describe_weeks(courses: Sequence[Row]) -> str:
    threshold = courses[0]["threshold"]
    return (
        ""
        if threshold is None
        else f"This is the effect on the share of rows above {figure(threshold)}."
    )


@chart(3)
def by_week(axes: Axes, courses: Sequence[Row], arms: Sequence[str], *, is_total: bool) -> None:
    """Draw each week's lift, or failing that its effect. A total's is for one day."""
    weeks = [week for course in courses for week in course["weeks"]]
    days = sorted({week["first_day"] for week in weeks})
    has_lifts = all(week["lift"] is not None for week in weeks)
    names = ("lift", "lift_low", "lift_high") if has_lifts else ("estimate", "ci_low", "ci_high")

    def point(week: Row) -> list[float]:
        per = week["days"] if is_total and not has_lifts else 1
        return [days.index(week["first_day"]), *(week[name] / per for name in names)]

    _draw_series(axes, {c["arm"]: list(map(point, c["weeks"])) for c in courses}, arms)
    if has_lifts:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    labelled = range(0, len(days), -(-len(days) // _MOST_LABELS))
    axes.set_xticks(labelled, [days[at][5:] for at in labelled])
    axes.set(
        xlabel="Week from (month-day)",
        ylabel="Lift" if has_lifts else "Effect" + " for a day" * is_total,
        xlim=(-0.5, len(days) - 0.5),
    )


@chart(3)
def over_the_looks(axes: Axes, looks: Mapping[str, Any], metric: str, arms: Sequence[str]) -> None:
    """Draw the headline estimate and its interval at each look so far."""
    series: dict[str, list[list[float]]] = {arm: [] for arm in arms[1:]}
    for row in (
        row for row in looks["estimates"] if row["metric"] == metric and row["arm"] in series
    ):
        series[row["arm"]].append([row[name] for name in ("look", "estimate", "ci_low", "ci_high")])
    _draw_series(axes, series, arms)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Look", ylabel="Effect so far", xlim=(0.5, looks["planned"] + 0.5))


def _draw_series(axes: Axes, series: Mapping[str, list[list[float]]], arms: Sequence[str]) -> None:
    """A point is its place, its estimate, and the two ends of its interval."""
    for arm, points in ((arm, points) for arm, points in series.items() if points):
        places, estimates, low, high = zip(*points, strict=True)
        at = arms.index(arm)
        # Each arm is a little aside, so that the intervals do not hide each other.
        x = [place + 0.6 * (at / len(arms) - 0.5) for place in places]
        axes.vlines(x, low, high, color=colour(at), lw=2.5)
        axes.plot(x, estimates, "-o", color=colour(at), lw=1, ms=4, mfc=INK, mec=INK, label=arm)
    if len(arms) > 2:
        add_legend(axes)
    axes.axhline(0, color=MUTED, lw=1)
    axes.grid(axis="y")
