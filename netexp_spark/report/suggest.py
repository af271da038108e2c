"""The report of `netexp suggest`."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from netexp_spark.report.canvas import MUTED, chart, colour
from netexp_spark.report.count_charts import histogram
from netexp_spark.report.page import Summary, percent, render
from netexp_spark.runtime.wording import format_count


def finding(summary: Summary) -> str:
    made = (
        f"{format_count(summary['suggestions'], 'suggestion')} for "
        f"{format_count(summary['served'], 'node')}, by the {summary['score']} score."
    )
    if "evaluation" not in summary:
        return made
    recall = summary["evaluation"][summary["score"]]["recall"]
    return f"{made} It found {percent(recall)} of hidden friends."


def suggest_page(
    summary: Summary, mutual: Mapping[int, int], examples: Sequence[Mapping[str, object]]
) -> str:
    evaluation = summary.get("evaluation")
    return render(
        "suggest",
        summary,
        headline=finding(summary),
        recalls=evaluation and recall_bars(evaluation, summary["score"]),
        mutual=mutual and histogram(mutual, "Mutual friends", "Suggestions"),
        examples=examples,
    )


@chart(2.7)
def recall_bars(axes: Axes, evaluation: Mapping[str, Mapping[str, float]], used: str) -> None:
    """Draw the share of hidden friends that each score found, with the one in use highlighted."""
    recalls = [found["recall"] for found in evaluation.values()]
    colours = [colour(0) if name == used else MUTED for name in evaluation]
    axes.barh(list(evaluation), recalls, color=colours, height=0.65)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Hidden friends found", xlim=(0, None))
    axes.grid(axis="x")
