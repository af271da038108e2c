"""The report of `netexp cluster`."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from netexp_spark.report.canvas import chart, colour
from netexp_spark.report.cluster_charts import ClusterMap, cluster_map, count_sizes, size_histogram
from netexp_spark.report.page import Summary, percent, render, whole
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.wording import format_count

_UNEVEN = 1.1


def finding(method_title: str, summary: Summary) -> str:
    quality = summary["quality"]
    text = (
        f"{method_title} made {format_count(quality['clusters'], 'cluster')}, with a cut "
        f"of {percent(quality['cut'])} and leakage of {percent(quality['leakage'])}."
    )
    if "modularity" in summary:
        text += f" Their modularity is {summary['modularity']:.3f}."
    elif quality["clusters"] > _UNEVEN * quality["effective_clusters"]:
        text += f" They are worth {whole(quality['effective_clusters'])} equal ones."
    if "previous" in summary:
        text += f" {percent(summary['previous']['moved_share'])} of the earlier nodes moved."
    return text


def cluster_page(summary: Summary, method_title: str, sizes: Ints, drawn: ClusterMap) -> str:
    method = summary["options"]["method"]
    return render(
        "cluster",
        summary,
        headline=finding(method_title, summary),
        drawn=len(drawn.sizes),
        sizes=size_histogram(count_sizes(sizes)),
        rounds=messages_by_round(summary["messages"]) if method == "epsnet" else None,
        picture=cluster_map(drawn),
    )


@chart(2.7)
def messages_by_round(axes: Axes, messages: Sequence[int]) -> None:
    edges = [number + 0.5 for number in range(len(messages) + 1)]
    axes.stairs(messages, edges, fill=True, color=colour(0))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set(xlabel="Round", ylabel="Messages")
    axes.grid(axis="y")
