"""Charts of significant pairs: their network, and the fitted tail behind each p-value."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from netexp_spark.report.canvas import FAINT, chart, colour, shorten

Pair = Mapping[str, Any]

_MOST_NODES, _FEWEST_PLACES = 60, 12


def strongest_network(pairs: Sequence[Pair]) -> nx.Graph:
    """The first of these pairs, for as long as their nodes can all be labelled."""
    network = nx.Graph()
    for pair in pairs:
        if len({*network, pair["a"], pair["b"]}) > _MOST_NODES:
            break
        network.add_edge(pair["a"], pair["b"], strength=-pair["log10_p_tail"])
    return network


@chart(9, 9)
def pair_network(axes: Axes, network: nx.Graph, names: Mapping[Any, str]) -> None:
    """Draw the nodes around a circle, with each connected group together and in one colour."""
    groups: list[list[Any]] = []
    for node in network:
        if node not in chain(*groups):
            groups.append(list(nx.dfs_preorder_nodes(network, node)))
    around = [node for group in groups for node in (*group, None)]
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(around)) + 0.5) / max(
        _FEWEST_PLACES, len(around)
    )
    places = dict(zip(around, np.column_stack((np.cos(angles), np.sin(angles))), strict=True))
    tints = {node: colour(at % 6) for at, group in enumerate(groups) for node in group}
    strongest = max(1.0, *(strength for *_, strength in network.edges(data="strength")))
    for one, other, strength in network.edges(data="strength"):
        ends = places[one], places[other]
        bend = (ends[0] + ends[1]) / 2 * max(0.0, 0.85 - np.linalg.norm(ends[0] - ends[1]) / 2)
        curve = Path([ends[0], bend, ends[1]], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        width = 0.6 + 3 * strength / strongest
        axes.add_patch(PathPatch(curve, fc="none", ec=tints[one], lw=width, alpha=0.6))
    for node in network:
        (x, y), is_right = places[node], places[node][0] >= 0
        axes.plot(x, y, "o", color=tints[node], ms=6)
        turned = np.degrees(np.arctan2(y, x)) + 180 * (not is_right)
        style = {"ha": "left" if is_right else "right", "va": "center", "rotation_mode": "anchor"}
        axes.text(1.05 * x, 1.05 * y, shorten(names[node]), rotation=turned, size=9.5, **style)  # type: ignore[arg-type]
    axes.set(xlim=(-1.85, 1.85), ylim=(-1.85, 1.85), aspect="equal")
    axes.set_axis_off()


@chart(2.6)
def fitted_tail(axes: Axes, pair: Pair) -> None:
    """Draw the chance of at least each co-occurrence: as counted for this pair, and as fitted."""
    counts, fitted, observed = pair["draws"], pair["log10_tails"], pair["observed"]
    first = min(observed, int(np.flatnonzero(counts)[0]))
    counted = np.log10(np.cumsum(counts[::-1])[::-1] / counts.sum())
    if observed >= len(counts):
        axes.axvspan(len(counts) - 0.5, observed, color=FAINT, label="beyond its samples")
    axes.plot(np.arange(first, len(fitted)), fitted[first:], color=colour(1), label="fitted")
    axes.plot(np.arange(first, len(counts)), counted[first:], ".", color=colour(0), label="counted")
    axes.axvline(observed, color=colour(5), label="observed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"1e{y:.0f}" if round(y) else "1"))
    axes.set(xlabel="Co-occurrence", ylabel="Chance of at least that")
    axes.legend(loc="lower left")
