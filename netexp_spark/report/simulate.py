"""The report of `netexp simulate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.experiment.simulation.worlds import WORLDS
from netexp_spark.report.canvas import INK, chart, colour, shorten
from netexp_spark.report.page import Summary, figure, format_count, render

Rows = Sequence[Mapping[str, Any]]


_MIN_COVERAGE = 0.9


def falls_short(coverage: float | None, replicates: int) -> bool:
    """Whether coverage is under 90%, and further below 95% than simulation noise explains."""
    noise = 2 * (0.95 * 0.05 / max(1, replicates)) ** 0.5
    return coverage is not None and coverage < min(_MIN_COVERAGE, 0.95 - noise)


def finding(rows: Rows) -> str:
    """Sum up the simulation in a sentence, over all the models and β that were tried.

    If realistic worlds and the `corrected` estimator were simulated, say how often its range held
    the truth. The least error means little in those worlds, where a confident estimator can be
    wrong. Otherwise, name the estimator and the clustering with the least error.
    """
    grouped: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for row in rows:
        grouped.setdefault((row["clustering"], row["estimator"]), []).append(row)
    measured = {key: own for key, own in grouped.items() if all(r["mse"] is not None for r in own)}
    if not measured:
        return "No estimator had enough clusters or exposed nodes to be measured."
    if any(row["model"] in WORLDS for row in rows) and (
        ranged := {key: own for key, own in measured.items() if key[1] == CORRECTED}
    ):
        (clustering, _), own = min(
            ranged.items(), key=lambda item: (_count_undercovered(item[1]), _rmse(item[1]))
        )
        text = (
            f"With {clustering}, the range of corrected held the truth in "
            f"{len(own) - _count_undercovered(own)} of {format_count(len(own), 'case')}"
        )
        if linear := measured.get((clustering, "linear")):
            text += f", and the interval of linear in {len(linear) - _count_undercovered(linear)}"
        return f"{text}."
    (clustering, estimator), own = min(measured.items(), key=lambda item: _rmse(item[1]))
    over = f" over {len(own)} responses" if len(own) > 1 else ""
    error = f"a root mean square of {figure(_rmse(own))}{over}"
    return f"The {estimator} estimator with {clustering} erred least: {error}."


def _count_undercovered(rows: Rows) -> int:
    """Count the cases in which an estimator's interval, or range, held the truth too seldom."""
    column = "range_coverage" if rows[0]["estimator"] == CORRECTED else "coverage"
    return sum(falls_short(row[column], row["replicates"]) for row in rows)


def _rmse(rows: Rows) -> float:
    return float(np.mean([row["mse"] for row in rows]) ** 0.5)


def simulate_page(summary: Summary, rows: Rows) -> str:
    by_response: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for row in rows:
        by_response.setdefault((row["model"], row["beta"]), []).append(row)
    sections = [
        {
            "rows": own,
            "about": WORLDS[model].about if model in WORLDS else None,
            "least": min(own, key=lambda row: np.inf if row["mse"] is None else row["mse"]),
            "chart": spreads(own),
        }
        for (model, _), own in by_response.items()
    ]
    return render(
        "simulate", summary, headline=finding(rows), sections=sections, falls_short=falls_short
    )


@chart(9, 3.4)
def spreads(axes: Axes, rows: Rows) -> None:
    """Draw each estimator's mean, plus and minus two standard deviations, beside the truth."""
    clusterings, estimators = (
        list(dict.fromkeys(row[key] for row in rows)) for key in ("clustering", "estimator")
    )
    axes.figure.set_figheight(max(2.2, 0.9 + len(clusterings) * (0.2 + 0.16 * len(estimators))))  # type: ignore[union-attr]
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
    axes.figure.legend(
        [*keys, Line2D([], [], color=INK, lw=1, ls=":")],
        [*estimators, "the true effect"],
        loc="outside right upper",
    )
