"""For the report: each arm's mean outcome, by the treated share of a node's neighbours."""

from collections.abc import Mapping

import numpy as np

from netexp_spark.experiment.analysis.observations import Observations, Selection
from netexp_spark.experiment.analysis.study import Study
from netexp_spark.runtime.arrays import Floats

_BINS = 11


def find_curves(study: Study, selections: Mapping[str, Selection]) -> dict[str, Floats]:
    """By metric: the nodes, their treated share and their mean outcome, as arms × bins."""
    means, link = study.means, study.link
    if link is None:
        return {}
    arms = len(study.assigned.arms) if link.has_arms else 1

    def add_up(block: Observations) -> list[Floats]:
        assert block.neighbours is not None
        treated = block.neighbours.treated_shares(*link.shared.value).sum(axis=1)
        bins = np.rint(treated * (_BINS - 1)).astype(np.int64)
        bins += 0 if block.arms is None else block.arms * _BINS
        return [
            np.array(
                [
                    np.bincount(bins[rows], summed, arms * _BINS).reshape(arms, -1)
                    for summed in (np.ones(len(rows)), treated[rows], *outcomes.T)
                ]
            )
            for rows, outcomes in (block.select(each, means) for each in selections.values())
        ]

    curves, totals = {}, np.sum(study.observed.map(add_up).collect(), axis=0)
    for (metric, selection), sums in zip(selections.items(), totals, strict=True):
        with np.errstate(all="ignore"):  # an empty bin has no mean
            top, *bottom = sums[2:] / sums[0] + selection.shift(means)[:, None, None]
            curves[metric] = np.array(
                [sums[0], sums[1] / sums[0], top / bottom[0] if bottom else top]
            )
    return curves
