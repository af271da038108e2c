"""The report of `netexp simulate`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from netexp_spark.report.canvas import INK, add_legend, chart, colour, shorten
from netexp_spark.report.page import Row, Summary, figure, render
from netexp_spark.runtime.wording import format_count

# Those of the `errors` table. Each also has a description of its `world`, if that is a realistic
# one, and says whether its estimator `has_range` and `is_model_based`.
Rows = Sequence[Row]

_MIN_COVERAGE = 0.9


def falls_short(coverage: float | None, replicates: int) -> bool:
    """Whether coverage is under 90%, and further below 95% than simulation noise explains."""
    noise = 2 * (0.95 * 0.05 / max(1, replicates)) ** 0.5
    return coverage is not None and coverage < min(_MIN_COVERAGE, 0.95 - noise)


def finding(rows: Rows) -> str:
    """Sum up the simulation in a sentence, over all the models and β that were tried.

    If realistic worlds and an estimator with a range were simulated, say how often that held
    the truth. The least error means little in those worlds, where a confident estimator can be
    wrong. Otherwise, name the estimator and the clustering with the least error.
    """
    grouped: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        grouped.setdefault((row["clustering"], row["estimator"]), []).append(row)
    measured = {
        key: cases for key, cases in grouped.items() if all(r["mse"] is not None for r in cases)
    }
    if not measured:
        return "No estimator had enough clusters or exposed nodes to be measured."
    if any(row["world"] for row in rows) and (
        ranged := {key: cases for key, cases in measured.items() if cases[0]["has_range"]}
    ):
        (clustering, estimator), cases = min(
            ranged.items(), key=lambda item: (_count_undercovered(item[1]), _rmse(item[1]))
        )
        text = (
            f"With {clustering}, the range of {estimator} held the truth in "
            f"{len(cases) - _count_undercovered(cases)} of {format_count(len(cases), 'case')}"
        )
        for (other_clustering, other), its_cases in measured.items():
            if other_clustering == clustering and its_cases[0]["is_model_based"]:
                held = len(its_cases) - _count_undercovered(its_cases)
                text += f", and the interval of {other} in {held}"
        return f"{text}."
    (clustering, estimator), cases = min(measured.items(), key=lambda item: _rmse(item[1]))
    over = f" over {len(cases)} responses" if len(cases) > 1 else ""
    error = f"a root mean square of {figure(_rmse(cases))}{over}"
    return f"The {estimator} estimator with {clustering} erred least: {error}."


def _count_undercovered(rows: Rows) -> int:
    """Count the cases in which an estimator's interval, or range, held the truth too seldom."""
    column = "range_coverage" if rows[0]["has_range"] else "coverage"
    return sum(falls_short(row[column], row["replicates"]) for row in rows)


def _rmse(rows: Rows) -> float:
    return float(np.mean([row["mse"] for row in rows]) ** 0.5)


def simulate_page(summary: Summary, rows: Rows) -> str:
    by_response: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        by_response.setdefault((row["model"], row["beta"]), []).append(row)
    sections = [
        {
            "rows": response_rows,
            "about": response_rows[0]["world"],
            "least": min(
                response_rows, key=lambda row: np.inf if row["mse"] is None else row["mse"]
            ),
            "chart": spreads(response_rows),
        }
        for response_rows in by_response.values()
    ]
    return render(
        "simulate", summary, headline=finding(rows), sections=sections, falls_short=falls_short
    )


@chart(3.4)
def spreads(axes: Axes, rows: Rows) -> None:
    """Draw each estimator's mean, plus and minus two standard deviations, beside the truth."""
    clusterings, estimators = (
        list(dict.fromkeys(row[key] for row in rows)) for key in ("clustering", "estimator")
    )
    axes.figure.set_figheight(max(2.8, 1.5 + len(clusterings) * (0.2 + 0.16 * len(estimators))))  # type: ignore[union-attr]
    for row in (row for row in rows if row["mse"] is not None):
        index = estimators.index(row["estimator"])
        place = clusterings.index(row["clustering"]) + 0.8 * ((index + 0.5) / len(estimators) - 0.5)
        axes.errorbar(
            row["truth"] + row["bias"],
            place,
            xerr=2 * row["sd"],
            fmt="o",
            ms=4,
            color=colour(index),
        )
    axes.axvline(rows[0]["truth"], color=INK, lw=1, ls=":")
    axes.set_yticks(range(len(clusterings)), [shorten(name, keep_end=True) for name in clusterings])
    axes.set_yticks(np.arange(len(clusterings) - 1) + 0.5, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", which="minor")
    axes.set(xlabel="Estimated effect", ylim=(len(clusterings) - 0.5, -0.5))
    keys = [
        Line2D([], [], marker="o", ms=4, color=colour(index)) for index in range(len(estimators))
    ]
    truth = {"the true effect": Line2D([], [], color=INK, lw=1, ls=":")}
    add_legend(axes, dict(zip(estimators, keys, strict=True)) | truth)
