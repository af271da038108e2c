"""The chart of a two-sided analysis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from netexp_spark.report.canvas import FAINT, INK, chart, colour, shorten
from netexp_spark.report.page import Row
from netexp_spark.runtime.arrays import Floats

_FEWEST_USERS_DRAWN = 5


@chart(9, 3.4)
def towards_a_launch(axes: Axes, launch: Row, curve: Floats | None, metric: str) -> None:
    """Draw the estimate as a line from no treated edges to all, over the outcomes that were seen.

    `curve` is as for `by_treated_share`, with one arm. It is None if several arms are treated.
    """
    start, low, high = launch["control_mean"], launch["range_low"], launch["range_high"]
    axes.fill([0, 1, 1], start + np.array([0, low, high]), color=FAINT, label="range")
    ends = start + np.array([0, launch["ci_low"], launch["ci_high"]])
    axes.fill([0, 1, 1], ends, color=colour(0), alpha=0.25, lw=0, label="95% interval")
    axes.plot([0, 1], [start, start + launch["estimate"]], color=INK, label="estimate")
    if curve is not None:
        users, shares, means = curve[:, 0]
        shown = (users >= min(_FEWEST_USERS_DRAWN, users.max())) & np.isfinite(means)
        sizes = 10 + 250 * users[shown] / users.max()
        axes.scatter(
            shares[shown], means[shown], sizes, color=colour(1), zorder=3, label="observed"
        )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Treated share", ylabel=shorten(metric), xlim=(-0.04, 1.04))
    axes.figure.legend(loc="outside right upper")
    axes.grid()
