"""Checking the measured columns, once they have been joined to the assigned nodes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.capping import cap_columns
from netexp_spark.experiment.analysis.checks.joins import Overlap
from netexp_spark.experiment.analysis.measures import Measures
from netexp_spark.experiment.analysis.observations import Observations
from netexp_spark.experiment.analysis.outcomes import Outcomes
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

_MANY_MISSING = 0.1


@dataclass(frozen=True)
class ColumnSummary:
    means: Floats  # to centre each column on
    without_gaps: set[int]  # the columns that have a value wherever a node has a row
    overlap: Overlap  # of the outcomes with the nodes that are analysed
    absent: int  # assigned nodes without a row
    measures: Measures  # without the covariates from before the start that never vary
    done: dict[str, Any] = field(default_factory=dict)  # to the outcomes, for the summary


def check_and_cap(
    observed: Shards[Observations], measured: Outcomes, settings: AnalysisSettings
) -> tuple[Shards[Observations], ColumnSummary]:
    """The observations under any --cap, and their columns."""
    columns, done = _check_columns(observed, measured, settings), dict(measured.done)
    _check_gaps(observed, measured, columns.overlap, settings)
    if settings.outcomes_where is not None:
        done["filtered"] = measured.filtered
    if measured.switchback:
        return observed, replace(columns, done=done | {"events": measured.events})
    if measured.events is not None:
        done |= {"events": measured.events, "nodes": measured.nodes}
    if any(each.is_zero_if_missing and not each.quantile for each in settings.definitions):
        done["zeros"] = columns.absent
    if any(metric.cap for metric in settings.definitions):
        observed, done["caps"] = cap_columns(observed, columns.measures)
        sums = observed.map(Observations.column_sums).collect()
        columns = replace(columns, means=_means_of(np.array(sums)))
    return observed, replace(columns, done=done)


def _check_columns(
    observed: Shards[Observations], measured: Outcomes, settings: AnalysisSettings
) -> ColumnSummary:
    measures = measured.measures
    sources = {at: measures.columns[at].source for at in measures.covariates}
    covariates = {name: at for at, name in sources.items() if name not in settings.indicators}
    has_zeros = any(metric.is_zero_if_missing for metric in settings.definitions)

    def summarise(block: Observations) -> tuple[Floats, list[int]]:
        has_row = block.has_row[~block.is_newcomer & ~block.is_outside]
        counts = [block.has_row[~block.is_outside].sum(), has_row.sum(), (~has_row).sum()]
        return block.column_sums(), counts

    parts = observed.map(summarise).collect()
    sums = np.array([part[0] for part in parts])
    rows, matched, absent = np.sum([part[1] for part in parts], axis=0).tolist()
    if not matched:
        raise InputError(
            "No id in the outcomes matches one in the assignment, or under --randomise on the "
            "graph's other side. Check the id columns of both."
        )
    if absent and has_zeros and (fixed := settings.fixed_columns):
        # Having a row is itself an outcome, so whatever only those rows say would bias the
        # estimate.
        raise InputError(
            f"{format_count(absent, 'assigned node has', 'assigned nodes have')} no row, and so no "
            f"{fixed[0]!r}. Their outcomes count as 0, so a covariate, segment or weight "
            "is needed for every node. Give each a row, in which the metric may be "
            "empty."
        )
    counts, least, greatest = sums[:, 0].sum(axis=0), sums[:, 2].min(axis=0), sums[:, 3].max(axis=0)
    for at, measure in enumerate(measures.columns):
        name, count, low, high = measure.source, counts[at], least[at], greatest[at]
        if (not count and at not in measures.earlier) or max(-low, high) > 1e150:
            raise InputError(
                f"The column {name!r} has {'infinite values' if count else 'no values'}. Mend it, "
                "or choose another."
            )
        if covariates.get(name) == at and low == high:
            raise InputError(
                f"The covariate {name!r} is constant, always {low:g}, so it explains nothing. "
                "Leave it out."
            )
        if covariates.get(name) == at and count < matched:
            lacking = format_count(matched - count, "node, which was", "nodes, which were")
            progress.warn(f"The covariate {name!r} is missing for {lacking} given its mean.")
    without_gaps = set(np.flatnonzero(counts >= matched).tolist())
    overlap = Overlap(rows, measured.nodes, rows + absent)
    measures = measures.without_earlier(np.flatnonzero(~(least < greatest)).tolist())
    return ColumnSummary(_means_of(sums), without_gaps, overlap, absent, measures)


def _means_of(sums: Floats) -> Floats:
    """From each block's `column_sums`."""
    counts, totals = sums[:, :2].sum(axis=0)
    means = np.clip(totals / counts.clip(1), sums[:, 2].min(axis=0), sums[:, 3].max(axis=0))
    return np.where(counts > 0, means, 0.0)


def _check_gaps(
    observed: Shards[Observations], measured: Outcomes, overlap: Overlap, settings: AnalysisSettings
) -> None:
    """Nodes without an outcome are left out, but not unasked where that could decide the result.

    Without the people who bought nothing, an effect can even have the wrong sign.
    """
    among = Selection((), where=measured.measures.only_triggered)
    metrics = [metric for metric in settings.definitions if not metric.is_zero_if_missing]
    if not (columns := [measured.measures.metrics[metric.name].outcomes for metric in metrics]):
        return
    zero, drop = "Pass --missing zero", "--missing drop"
    if settings.has("metrics"):
        zero, drop = 'Give it missing = "zero"', '"drop"'
    remedy = (
        f"{zero} if that means 0, as for people who bought nothing, or {drop} if the value is "
        "unknown."
    )

    def count(block: Observations) -> Ints:
        values, found = block.values[block.is_among(among)], []
        for parts in (values[:, at] for at in columns):
            lacks = np.isnan(parts).any(axis=1)
            found.append([len(values), lacks.sum(), (np.nan_to_num(parts[lacks]) != 0).sum()])
        return np.array(found)

    # Those that the filter took were meant to go. A filter on events says nothing of whole nodes.
    meant = min(measured.filtered, overlap.nodes - overlap.shared) if measured.events is None else 0
    counts = observed.map(count).aggregate(np.add).tolist()
    for metric, (nodes, lacking, halves) in zip(metrics, counts, strict=True):
        if not metric.missing and lacking - meant > _MANY_MISSING * max(0, nodes - meant):
            subject = format_count(overlap.unmatched, "outcome matches", "outcomes match")
            unmatched = f", and {subject} no node" * bool(overlap.unmatched)
            raise InputError(
                f"{lacking:,} of the {nodes:,} nodes ({lacking / nodes:.0%}) have no outcome for "
                f"{metric.name!r}{unmatched}. {remedy}"
            )
        if not halves:
            continue
        subject = format_count(halves, "node has", "nodes have")
        gap = f"{subject} only one of {metric.source!r} and {metric.denominator!r}"
        if not metric.missing:
            raise InputError(f"{gap}, and leaving them out would drop the other too. {remedy}")
        progress.warn(f"{gap}. They were left out of both totals.")
