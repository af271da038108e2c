"""Histograms of integer values."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from netexp_spark.report.canvas import chart, colour
from netexp_spark.runtime.arrays import Floats


@chart(2.7)
def histogram(axes: Axes, counts: Mapping[int, int], values: str, things: str) -> None:
    """Draw how often each value occurs, on a logarithmic axis if the values span a wide range.

    `values` labels the horizontal axis, and `things`, what was counted, labels the vertical one.
    """
    smallest, largest = min(counts), max(counts)
    edges: Floats
    if largest > 30 * smallest > 0:
        edges = np.unique(np.geomspace(smallest, largest + 1, 25).round()) - 0.5
        axes.set_xscale("log")
        if largest < 300 * smallest:  # powers of ten alone might give a single label
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        step = -(-(largest - smallest + 1) // 30)
        edges = np.arange(smallest - 2 * step, largest + 3 * step + 1, step) - 0.5
        edges = edges[edges >= -0.5] if smallest >= step else edges[2:]
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.hist(
        list(counts),
        edges.tolist(),
        weights=list(counts.values()),
        color=colour(0),
        edgecolor="white",
    )
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set(xlabel=values, ylabel=things)
    axes.grid(axis="y")
