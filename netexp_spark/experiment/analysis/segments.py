"""The effect within parts of the nodes: each value of a `--segment`, and two parts besides.

With `--triggered`, one part is all the nodes, triggered or not. In a running experiment, one is its
newcomers. In a saturation design, each share is one too. A segment's nodes are still exposed by
their neighbours outside it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from netexp_spark.experiment.analysis.comparisons import keep_estimators
from netexp_spark.experiment.analysis.findings import Finding, as_table, with_adjusted_p_values
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.study import Comparison, Fitted, Study
from netexp_spark.experiment.assignment.assignment import JOINED_LATER
from netexp_spark.experiment.estimation.inference import Interval, holm
from netexp_spark.experiment.estimators.table import Role, with_role
from netexp_spark.runtime import progress

EVERYONE = "all"


@dataclass(frozen=True)
class Segment:
    name: str
    value: str
    where: tuple[tuple[int, float], ...] = ()  # as in `Selection`
    is_newcomers: bool = False
    saturation: float | None = None

    @property
    def has_launch(self) -> bool:
        """Who joined, and which saturation a cluster has, go with its neighbours' arms."""
        return not self.is_newcomers and self.saturation is None

    def narrow(self, selection: Selection) -> Selection:
        return replace(
            selection, where=self.where, newcomers=self.is_newcomers, saturation=self.saturation
        )


@dataclass(frozen=True)
class SegmentFinding:
    segment: Segment
    nodes: int
    finding: Finding
    p_differs: float | None = None  # from the segment's other values. It is adjusted too.


def _list_segments(study: Study, settings: AnalysisSettings) -> list[Segment]:
    triggered = study.measures.only_triggered
    segments = [
        Segment(name, value, (*triggered, (column, float(code))))
        for name, (column, values) in study.measures.segments.items()
        for code, value in enumerate(values)
    ]
    if study.has_arms and (design := study.assigned.chances):
        segments += [
            Segment(str(settings.saturation), f"{share:g}", triggered, saturation=share)
            for share in design.saturations
            if 0 < share < 1
        ]
    if settings.triggered is not None:
        segments.append(Segment(settings.triggered, EVERYONE))
    if study.has_arms and study.assigned.newcomers is not None:
        segments.append(Segment(JOINED_LATER, "true", triggered, is_newcomers=True))
    return segments


def estimate_segments(
    study: Study, comparisons: Sequence[Comparison], settings: AnalysisSettings, spent: float
) -> list[SegmentFinding]:
    """Both of a verdict's estimators, for each segment. `comparisons` are those of the whole."""

    def best(whole: Comparison, role: Role) -> list[str]:
        fitted = {
            n for each in comparisons if each.metrics == whole.metrics for n in each.estimators
        }
        return [name for name in with_role(role) if name in fitted][-1:]

    planned = [
        (segment, replace(whole, selection=segment.narrow(whole.selection)))
        for segment in _list_segments(study, settings)
        for each in comparisons
        for whole in keep_estimators(
            [each], best(each, Role.COMPARISON) + best(each, Role.LAUNCH) * segment.has_launch
        )
    ]
    parts = zip(planned, study.fit([comparison for _, comparison in planned]), strict=True)
    return adjust_segments(
        [
            finding
            for segment, group in groupby(parts, lambda pair: pair[0][0])
            for finding in _findings_in(segment, [part for _, part in group], study)
        ],
        settings,
        spent,
    )


def _findings_in(segment: Segment, parts: Sequence[Fitted], study: Study) -> list[SegmentFinding]:
    sizes = {
        metric: part.census.nodes for part in parts[::-1] for metric in part.comparison.metrics
    }
    wanted = [found for part in parts for found in part.findings(study.assigned.arms).values()]
    # An outcome that never varies, such as all zeros, would give an interval with no width.
    kept = [found for found in wanted if found and found.effect.absolute.std_error > 0]
    if any(sizes.values()) and len(kept) < len(wanted) and not segment.is_newcomers:
        progress.warn(
            f"{segment.name} {segment.value!r} has too few nodes, clusters or different outcomes "
            "for some of its estimates, which are left out."
        )
    kept.sort(
        key=lambda found: (bool(found.launch), list(study.measures.metrics).index(found.metric))
    )
    return [SegmentFinding(segment, sizes[found.metric], found) for found in kept]


def segments_table(found: Sequence[SegmentFinding]) -> pa.Table:
    table = as_table([row.finding for row in found])
    table = table.add_column(
        0, "segment", pa.array([row.segment.name for row in found], pa.string())
    )
    table = table.add_column(
        1, "value", pa.array([row.segment.value for row in found], pa.string())
    )
    table = table.add_column(2, "nodes", pa.array([row.nodes for row in found], pa.int64()))
    return table.append_column(
        "p_differs", pa.array([row.p_differs for row in found], pa.float64())
    )


def adjust_segments(
    found: Sequence[SegmentFinding], settings: AnalysisSettings, spent: float = 1.0
) -> list[SegmentFinding]:
    """All the values of all the --segment columns are one family of tests, for each estimator."""
    names = [*settings.segments, settings.saturation]
    family = [row for row in found if row.segment.name in names]
    adjusted = []
    for part in (family, *([row] for row in found if row.segment.name not in names)):
        findings = with_adjusted_p_values(
            [row.finding.at_level(settings.error_rate, spent) for row in part]
        )
        adjusted += [replace(row, finding=new) for row, new in zip(part, findings, strict=True)]
    differences = {
        at: gap for at, row in enumerate(family) if (gap := _gap_to_the_rest(row, family))
    }
    for estimator in {row.finding.estimator for row in family}:
        tested = [at for at in differences if family[at].finding.estimator == estimator]
        for at, p_value in zip(
            tested, holm([differences[at].p_value for at in tested]), strict=True
        ):
            adjusted[at] = replace(adjusted[at], p_differs=min(1.0, p_value / spent))
    return adjusted


def _gap_to_the_rest(row: SegmentFinding, family: Sequence[SegmentFinding]) -> Interval | None:
    """One value's effect, less the mean effect of the segment's other values by their sizes.

    The estimates are taken as independent. Values that share clusters err together, which makes
    their difference steadier than that, so the test is cautious.
    """
    key = row.segment.name, row.finding.key
    rest = [
        other
        for other in family
        if other is not row and (other.segment.name, other.finding.key) == key
    ]
    if not rest:
        return None
    effects = [part.finding.effect.absolute.in_units() for part in (row, *rest)]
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
        float(abs(weights) @ [effect.bias for effect in effects]),
    )
