"""The effect within parts of the nodes: each value of a `--segment`, and two parts besides.

With `--triggered`, one part is all the nodes, triggered or not. In a running experiment, one is its
newcomers. A segment's nodes are still exposed by their neighbours outside it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.comparisons import ComparisonFit, Comparisons, fit_comparisons
from netexp_spark.experiment.analysis.findings import Finding, as_table, with_adjusted_p_values
from netexp_spark.experiment.analysis.launches import fit_launches
from netexp_spark.experiment.analysis.neighbourhoods import SharedAssignment
from netexp_spark.experiment.analysis.observations import Observations, Selection
from netexp_spark.experiment.analysis.outcomes import Outcomes
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.assignment.schemes import JOINED_LATER
from netexp_spark.experiment.estimation.inference import Interval, effect_of, holm
from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats

EVERYONE = "all"


@dataclass(frozen=True)
class Segment:
    name: str
    value: str
    where: tuple[tuple[int, float], ...] = ()  # as in `Selection`
    is_newcomers: bool = False


@dataclass(frozen=True)
class SegmentFinding:
    segment: Segment
    nodes: int
    finding: Finding
    p_differs: float | None = None  # from the segment's other values. It is adjusted too.


def list_segments(
    settings: AnalysisSettings, outcomes: Outcomes, *, has_newcomers: bool
) -> list[Segment]:
    segments = [
        Segment(name, value, (*settings.only_triggered, (column, float(code))))
        for column, (name, values) in enumerate(outcomes.segments.items(), len(settings.columns))
        for code, value in enumerate(values)
    ]
    if settings.triggered is not None:
        segments.append(Segment(settings.triggered, EVERYONE))
    if has_newcomers:
        segments.append(Segment(JOINED_LATER, "true", settings.only_triggered, is_newcomers=True))
    return segments


def estimate_segments(
    observed: Shards[Observations],
    segments: Sequence[Segment],
    comparisons: Comparisons,
    actual: SharedAssignment | None,
    means: Floats,
    arms: Sequence[str],
    settings: AnalysisSettings,
) -> list[SegmentFinding]:
    """Both of a verdict's estimators, for each segment. `comparisons` are those of the whole."""
    planned = {}
    for at, segment in enumerate(segments):
        for metric in settings.metrics:
            whole, estimators = comparisons[metric, "effect"]
            selection = replace(whole, where=segment.where, newcomers=segment.is_newcomers)
            planned[metric, str(at)] = selection, estimators[-1:]
    fitted, found = fit_comparisons(observed, planned, means, len(arms)), []
    for at, segment in enumerate(segments):
        progress.step(f"{segment.name} {segment.value}")
        selections = {metric: planned[metric, str(at)][0] for metric in settings.metrics}
        sizes = {metric: int(fitted[metric, str(at)][0].nodes.sum()) for metric in selections}
        findings = [
            f for m in selections for f in _compare_arms(m, fitted[m, str(at)], arms, settings)
        ]
        # Who joined may follow the treatment, so the newcomers' neighbours were not randomised.
        if actual and findings and not segment.is_newcomers:
            findings += _launch(observed, actual, selections, means, arms)
        # An outcome that never varies, such as all zeros, would give an interval with no width.
        findings = [own for own in findings if own.effect.absolute.std_error > 0]
        found += [SegmentFinding(segment, sizes[own.metric], own) for own in findings]
        wanted = len(selections) * (len(arms) - 1) * (1 + bool(actual))
        if any(sizes.values()) and len(findings) < wanted and not segment.is_newcomers:
            warn_of_left_out(segment)
    return adjust_segments(found, settings)


def warn_of_left_out(segment: Segment) -> None:
    progress.warn(
        f"{segment.name} {segment.value!r} has too few nodes, clusters or different outcomes for "
        "some of its estimates, which are left out."
    )


def segments_table(found: Sequence[SegmentFinding]) -> pa.Table:
    table = as_table([own.finding for own in found])
    table = table.add_column(
        0, "segment", pa.array([own.segment.name for own in found], pa.string())
    )
    table = table.add_column(
        1, "value", pa.array([own.segment.value for own in found], pa.string())
    )
    table = table.add_column(2, "nodes", pa.array([own.nodes for own in found], pa.int64()))
    return table.append_column(
        "p_differs", pa.array([own.p_differs for own in found], pa.float64())
    )


def _compare_arms(
    metric: str, fit: ComparisonFit, arms: Sequence[str], settings: AnalysisSettings
) -> Iterator[Finding]:
    fits, results = fit
    for estimator, result in results.items():
        for term, arm in enumerate(arms[1:], 1):
            has_clusters = min(fits.clusters[0], fits.clusters[term]) >= 2
            if has_clusters and (
                effect := effect_of(result, term, is_ratio=settings.denominator is not None)
            ):
                yield Finding(metric, arm, estimator, effect)


def _launch(
    observed: Shards[Observations],
    actual: SharedAssignment,
    selections: dict[str, Selection],
    means: Floats,
    arms: Sequence[str],
) -> Iterator[Finding]:
    for metric, launches in fit_launches(observed, actual, selections, means).items():
        for arm, launch in zip(arms[1:], launches, strict=True):
            if launch:
                yield Finding(metric, arm, CORRECTED, launch.effect, launch=launch)


def adjust_segments(
    found: Sequence[SegmentFinding], settings: AnalysisSettings
) -> list[SegmentFinding]:
    """All the values of all the --segment columns are one family of tests, for each estimator."""
    family = [own for own in found if own.segment.name in settings.segments]
    adjusted = []
    for part in (family, *([own] for own in found if own.segment.name not in settings.segments)):
        findings = with_adjusted_p_values([own.finding.over_looks(settings.looks) for own in part])
        adjusted += [replace(own, finding=new) for own, new in zip(part, findings, strict=True)]
    differences = {
        at: gap for at, own in enumerate(family) if (gap := _gap_to_the_rest(own, family))
    }
    for estimator in {own.finding.estimator for own in family}:
        tested = [at for at in differences if family[at].finding.estimator == estimator]
        for at, p_value in zip(
            tested, holm([differences[at].p_value for at in tested]), strict=True
        ):
            adjusted[at] = replace(adjusted[at], p_differs=min(1.0, p_value * settings.looks))
    return adjusted


def _gap_to_the_rest(own: SegmentFinding, family: Sequence[SegmentFinding]) -> Interval | None:
    """One value's effect, less the mean effect of the segment's other values by their sizes.

    The estimates are taken as independent. Values that share clusters err together, which makes
    their difference steadier than that, so the test is cautious.
    """
    key = own.segment.name, own.finding.key
    rest = [
        other
        for other in family
        if other is not own and (other.segment.name, other.finding.key) == key
    ]
    if not rest:
        return None
    effects = [part.finding.effect.absolute for part in (own, *rest)]
    weights = np.array([1, *(-other.nodes / sum(o.nodes for o in rest) for other in rest)])
    variances = (weights * [effect.std_error for effect in effects]) ** 2
    if not variances.any():
        return None
    df = (
        variances.sum() ** 2 / (variances**2 / [effect.df for effect in effects]).sum()
    )  # Satterthwaite's
    return Interval(
        float(weights @ [effect.estimate for effect in effects]),
        math.sqrt(variances.sum()),
        float(df),
    )
