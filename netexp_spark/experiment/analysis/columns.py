"""Checking the measured columns, once they have been joined to the assigned nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.capping import cap_metrics
from netexp_spark.experiment.analysis.observations import Observations, Selection
from netexp_spark.experiment.analysis.outcomes import Outcomes
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError


@dataclass(frozen=True)
class ColumnSummary:
    means: Floats  # to centre each of the settings' `columns` on
    without_gaps: set[int]  # the columns that have a value wherever a node has a row
    rows: int  # of the outcomes that belong to an assigned node
    absent: int  # assigned nodes without a row


def check_and_cap(
    observed: Shards[Observations], measured: Outcomes, settings: AnalysisSettings
) -> tuple[Shards[Observations], ColumnSummary, dict[str, Any]]:
    """The observations under any --cap, their columns, and what was done to the outcomes."""
    columns, metrics = check_columns(observed, settings), settings.metrics
    done: dict[str, Any] = {}
    if measured.events is not None:
        done |= {"events": measured.events, "nodes": measured.nodes}
    if settings.missing == "zero":
        done["zeros"] = columns.absent
    if settings.cap is not None:
        analysed = Selection((), where=settings.only_triggered)
        observed, done["caps"] = cap_metrics(observed, metrics, analysed, settings.cap)
        # A mean that one huge value has dragged above the cap is no good to centre on.
        caps = [own["cap"] for own in done["caps"].values()]
        columns.means[: len(metrics)] = np.minimum(columns.means[: len(metrics)], caps)
    return observed, columns, done


def check_columns(observed: Shards[Observations], settings: AnalysisSettings) -> ColumnSummary:
    names, covariates = settings.columns, settings.covariates

    def summarise(block: Observations) -> tuple[Floats, list[int]]:
        has_row = block.has_row[~block.is_newcomer]
        counts = [block.has_row.sum(), has_row.sum(), (~has_row).sum()]
        return block.column_sums()[:, : len(names)], counts

    parts = observed.map(summarise).collect()
    sums = np.array([part[0] for part in parts])
    rows, matched, absent = np.sum([part[1] for part in parts], axis=0).tolist()
    if not matched:
        raise InputError(
            "No id in the outcomes is in the assignment, or under --randomise on the graph's other "
            "side. Check the id columns of both."
        )
    if absent and settings.missing == "zero" and (covariates or settings.segments):
        # Having a row is itself an outcome, so whatever only those rows say would bias the
        # estimate.
        raise InputError(
            f"{absent:,} assigned nodes have no row, and so no "
            f"{[*covariates, *settings.segments][0]!r}. With --missing zero, a covariate or "
            "segment is needed for every node. Give each a row, in which the metric may be empty."
        )
    counts, least, greatest = sums[:, 0].sum(axis=0), sums[:, 2].min(axis=0), sums[:, 3].max(axis=0)
    for name, count, low, high in zip(names, counts, least, greatest, strict=True):
        if not count or max(-low, high) > 1e150:
            raise InputError(
                f"The column {name!r} has {'infinite values' if count else 'no values'}. Mend it, "
                "or choose another."
            )
        if name in covariates and low == high:
            raise InputError(
                f"The covariate {name!r} is constant, always {low:g}, so it explains nothing. "
                "Leave it out."
            )
        if name in covariates and count < matched:
            progress.warn(
                f"The covariate {name!r} is missing for {matched - count:,.0f} nodes, "
                "which were given its mean."
            )
    means = np.clip(sums[:, 1].sum(axis=0) / counts, least, greatest)
    return ColumnSummary(means, set(np.flatnonzero(counts >= matched).tolist()), rows, absent)
