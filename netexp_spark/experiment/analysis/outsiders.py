"""Whether the outcomes of the nodes outside the traffic can be used.

Those nodes are most of the treated nodes' neighbours, so they show the spillover. That holds only
if they are like the nodes inside, and were measured alike. A log that lacks them, or gives them
zeros, would show no spillover at all, and with confidence.
"""

from collections.abc import Iterator

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.measures import Measures
from netexp_spark.experiment.analysis.observations import Observations
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.exposure.arcs import has_arms
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError

_LEAST_RATE = 0.7  # of values other than 0, as a share of the control's rate


def may_have_outsiders(
    assigned: AssignedUnits, graph: Graph | None, settings: AnalysisSettings
) -> bool:
    """A layer's traffic is a random sample. Of other nodes without an arm, only the user knows."""
    is_sample = assigned.plan.traffic.share < 1 or settings.has("outside")
    return graph is not None and has_arms(graph) and is_sample


def count_outsiders(
    observed: Shards[Observations], measures: Measures, settings: AnalysisSettings
) -> int:
    """Those with a row, or none if they cannot be used."""
    columns = measures.outcomes
    among = Selection((), where=measures.only_triggered, outsiders=True)

    def count(block: Observations) -> Ints:
        """For the control and the outside: nodes, rows, and each outcome's values and non-zeros."""
        values = block.values[:, columns]
        marks = np.column_stack(
            (np.ones(len(values), bool), block.has_row, ~np.isnan(values), abs(values) > 0)
        )
        is_untreated = block.is_among(among) & (block.arms == 0)
        groups = is_untreated & ~block.is_outside, is_untreated & block.is_outside
        return np.array([marks[group].sum(axis=0) for group in groups])

    control, outside = observed.map(count).aggregate(np.add)
    if not outside[1]:
        if settings.has("outside"):
            raise InputError(
                "--outside is given, but no node of the graph outside the assignment has an "
                "outcome. Add their outcomes, or leave it out."
            )
        return 0
    names = [measures.columns[at].title for at in columns]
    if cause := next(_doubts(control, outside, names, settings), None):
        if settings.has("outside"):
            raise InputError(f"--outside is given, but {cause}. Mend that, or leave it out.")
        progress.warn(f"The nodes outside the traffic were left out, as {cause}.")
        return 0
    return int(outside[1])


def _doubts(
    control: Ints, outside: Ints, names: list[str], settings: AnalysisSettings
) -> Iterator[str]:
    has_zeros = any(metric.is_zero_if_missing for metric in settings.definitions)
    if has_zeros and outside[1] < outside[0] and settings.fixed_columns:
        yield "some have no row, and so no covariate or segment to go with their outcome of 0"
    # Each has a row of the outcomes' values, and one of those that are not 0.
    counts = [each[2:].reshape(2, -1) for each in (control, outside)]
    rates = [nonzero / np.maximum(1, known) for known, nonzero in counts]
    for name, inside_rate, rate, known in zip(names, *rates, counts[1][0], strict=True):
        if not known:
            yield f"none has a value for {name!r}"
        elif rate < _LEAST_RATE * inside_rate:
            yield (
                f"{name!r} is other than 0 for {rate:.1%} of them and {inside_rate:.1%} of the "
                "control, so it may not have been logged for all of them"
            )
