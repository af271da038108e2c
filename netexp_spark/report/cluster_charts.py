"""Charts of clusters and arms, which several reports share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from netexp_spark.report.canvas import FAINT, INK, MUTED, add_legend, chart, colour, shorten
from netexp_spark.report.count_charts import histogram
from netexp_spark.runtime.arrays import Floats, Ints

_LINKS_PER_CLUSTER = 3


class ClusterMap(NamedTuple):
    """The clusters that are drawn."""

    sizes: Ints
    links: Ints  # a square matrix of the number of edges between them
    arms: Sequence[str] = ()  # of each cluster, if they were assigned


def count_sizes(sizes: Ints) -> dict[int, int]:
    """Count the clusters of each size."""
    values, counts = np.unique(sizes, return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))


def size_histogram(size_counts: Mapping[int, int]) -> Markup:
    return histogram(size_counts, "Nodes in the cluster", "Clusters")


@chart(2.7)
def arm_balance(axes: Axes, arms: Mapping[str, Mapping[str, float]]) -> None:
    """Draw each arm's share of the nodes as a bar, and mark the share that was asked for."""
    total = sum(arm["nodes"] for arm in arms.values())
    places = np.arange(len(arms))
    shares = [arm["nodes"] / total for arm in arms.values()]
    axes.barh(places, shares, 0.55, color=list(map(colour, range(len(arms)))))
    asked = [arm["share"] for arm in arms.values()]
    axes.vlines(asked, places - 0.38, places + 0.38, color=INK, label="asked for")
    axes.set_yticks(places, list(map(shorten, arms)))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(
        xlabel="Share of the nodes",
        xlim=(0, 1.15 * max(*shares, *asked)),
        ylim=(len(arms) - 0.4, -0.9),
    )
    axes.legend(loc="upper right", borderaxespad=0, handlelength=1)
    axes.grid(axis="x")


@chart(4.2)
def cluster_map(axes: Axes, graph: ClusterMap, arm_order: Sequence[str] = ()) -> None:
    """Draw each cluster as a disc, joined to the few that it shares most edges with.

    `arm_order` decides the arms' colours.
    """
    strongest = np.zeros(graph.links.shape)
    for row, links in enumerate(graph.links):
        kept = np.argsort(-links, kind="stable")[:_LINKS_PER_CLUSTER]
        strongest[row, kept] = strongest[kept, row] = links[kept]
    places = _layout(strongest)
    ends = np.argwhere(np.triu(strongest))
    widths = 0.2 + 1.8 * strongest[ends[:, 0], ends[:, 1]] / max(1, strongest.max())
    axes.add_collection(
        LineCollection(list(places[ends]), linewidths=widths, colors=MUTED, alpha=0.35, zorder=1)
    )
    areas = 6 + graph.sizes * min(6000 / graph.sizes.sum(), 600 / graph.sizes.max())
    by_arm = [colour(list(arm_order).index(arm)) if arm else FAINT for arm in graph.arms]
    fills = by_arm or colour(0)
    axes.scatter(
        places[:, 0], places[:, 1], areas, fills, edgecolors="white", zorder=2, gid="clusters"
    )
    if graph.arms:
        keys = (Line2D([], [], marker="o", ls="", color=colour(at)) for at in range(len(arm_order)))
        add_legend(axes, dict(zip(arm_order, keys, strict=True)))
    axes.margins(0.06)
    axes.set_axis_off()


def _layout(links: Floats) -> Floats:
    """Place the clusters in the plane by Kamada–Kawai, so that strongly linked ones are close.

    Clusters with no path between them are given a moderate distance, which keeps them in view.
    """
    if len(links) < 3:
        return np.column_stack((np.arange(len(links)), np.zeros(len(links))))
    lengths = np.where(links > 0, 2 - np.sqrt(links / max(1, links.max())), 0)
    hops = nx.floyd_warshall_numpy(nx.from_numpy_array(lengths))
    hops[np.isinf(hops)] = max(2, 0.7 * hops[np.isfinite(hops)].max())
    distances = {row: dict(enumerate(found)) for row, found in enumerate(hops)}
    return np.array(
        list(nx.kamada_kawai_layout(nx.empty_graph(len(links)), dist=distances).values())
    )
