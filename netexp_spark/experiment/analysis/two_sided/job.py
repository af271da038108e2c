"""Analysing a two-sided experiment: `corrected` for each metric and segment, and the checks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.checks.aa import check_aa, judge_replays
from netexp_spark.experiment.analysis.checks.check import warn_of_failures
from netexp_spark.experiment.analysis.checks.clusters import check_freedom
from netexp_spark.experiment.analysis.checks.independence import check_independence
from netexp_spark.experiment.analysis.checks.joins import check_links, with_respellings
from netexp_spark.experiment.analysis.checks.sample_ratio import check_newcomers, check_sample_ratio
from netexp_spark.experiment.analysis.checks.traits import check_traits
from netexp_spark.experiment.analysis.columns import check_and_cap
from netexp_spark.experiment.analysis.comparisons import curves_of, select_metric
from netexp_spark.experiment.analysis.findings import Finding, as_table, with_adjusted_p_values
from netexp_spark.experiment.analysis.observations import Selection
from netexp_spark.experiment.analysis.outcomes import Outcomes
from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.experiment.analysis.segments import (
    Segment,
    SegmentFinding,
    adjust_segments,
    list_segments,
    segments_table,
    warn_of_left_out,
)
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.two_sided.fits import Fitter
from netexp_spark.experiment.analysis.two_sided.users import load_users
from netexp_spark.experiment.analysis.verdicts import Verdict
from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.experiment.estimation.two_sided import TwoSidedFit
from netexp_spark.graph.graph import TwoSidedGraph
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError


def analyze_two_sided(
    measured: Outcomes, assigned: AssignedUnits, graph: TwoSidedGraph, settings: AnalysisSettings
) -> Analysis:
    if assigned.split_clusters:
        raise InputError(
            f"{assigned.split_clusters:,} of the clusters have nodes in more than one arm, so it "
            "is not known what was random. Mend the assignment, or pass --cluster none."
        )
    with progress.stage("prepare", "Joining outcomes to arms"):
        loaded, actual = load_users(graph, assigned, measured, settings)
    try:
        with progress.stage("estimate", "Estimating"):
            observed, columns, prepared = check_and_cap(loaded, measured, settings)
            fitter, arms = Fitter(observed, actual, columns.means), assigned.arms
            selections = {name: select_metric(name, settings) for name in settings.metrics}
            fits = fitter.fit(selections)
            findings = [f for name in fits for f in _require_findings(name, fits[name], arms)]
            by_segment = _estimate_segments(fitter, selections, measured, arms, settings)
            curves = curves_of(observed, selections, columns.means, 1)
        with progress.stage("estimate", "Checking the experiment"):
            of_traits, users = check_traits(
                fitter.compare, None, measured.segments, columns.without_gaps, settings
            )
            overlap = with_respellings(columns.overlap, measured.table, graph.measured.vertices)
            made = {
                "sample_ratio": check_sample_ratio(assigned),
                "assignment": check_links(assigned, graph.kind, overlap, actual.overlap),
                **of_traits,
                "clusters": check_freedom(
                    actual.units, min(f.effect.absolute.df for f in findings)
                ),
                "independence": check_independence(
                    observed, actual, settings.seed, is_two_sided=True
                ),
            }
        with progress.stage("estimate", "Replaying the assignment"):
            fitted = [(selections[name], fit) for name, fit in fits.items()]
            replayed = fitter.replay(fitted, graph.counts.edges, settings.seed)
    finally:
        loaded.release()
    ratios = {
        (name, arm, CORRECTED): own[:, at]
        for name, own in zip(fits, replayed, strict=True)
        for at, arm in enumerate(arms[1:])
    }
    judged = judge_replays(findings, ratios)
    widenings = {(test.metric, test.arm, test.estimator): test.widening for test in judged}
    findings = [f.over_looks(settings.looks).widen(widenings.get(f.key, 1)) for f in findings]
    findings = with_adjusted_p_values(findings)
    verdicts = [Verdict(found, found, len(findings)) for found in findings]
    if assigned.newcomer_sizes:
        made["newcomers"] = check_newcomers(assigned, assigned.newcomer_sizes)
    made["aa"] = check_aa(judged, CORRECTED)
    warn_of_failures(made, verdicts)
    return Analysis(
        graph.engine.from_driver(as_table(findings)),
        made,
        arms,
        {},
        findings,
        curves,
        CORRECTED,
        assigned.plan.scheme,
        verdicts,
        segments=graph.engine.from_driver(segments_table(by_segment)) if by_segment else None,
        outcomes=prepared | ({"triggered": users} if settings.triggered else {}),
        segment_findings=by_segment,
    )


def _findings(metric: str, fit: TwoSidedFit, arms: Sequence[str]) -> Iterator[Finding]:
    for arm, [launch] in zip(arms[1:], fit.launches() if fit.is_determined else (), strict=False):
        if launch:
            yield Finding(metric, arm, CORRECTED, launch.effect, launch=launch)


def _require_findings(metric: str, fit: TwoSidedFit, arms: Sequence[str]) -> list[Finding]:
    if not fit.is_determined:
        raise InputError(
            f"The effect on {metric!r} cannot be estimated from these {fit.users:,.0f} outcomes. "
            "Each arm needs at least two clusters that reach them, and their treated shares must "
            "differ. Use more clusters, or more outcomes."
        )
    if len(found := list(_findings(metric, fit, arms))) < len(arms) - 1:
        raise InputError("The denominator is too near 0 in an arm. Choose another column.")
    return found


def _estimate_segments(
    fitter: Fitter,
    selections: Mapping[str, Selection],
    measured: Outcomes,
    arms: Sequence[str],
    settings: AnalysisSettings,
) -> list[SegmentFinding]:
    planned: dict[tuple[Segment, str], Selection] = {
        (segment, metric): replace(whole, where=segment.where)
        for segment in list_segments(settings, measured, has_newcomers=False)
        for metric, whole in selections.items()
    }
    found = []
    for (segment, metric), fit in fitter.fit(planned).items() if planned else ():
        own = [f for f in _findings(metric, fit, arms) if f.effect.absolute.std_error > 0]
        found += [SegmentFinding(segment, int(fit.users), finding) for finding in own]
        if fit.users and len(own) < len(arms) - 1:
            warn_of_left_out(segment)
    return adjust_segments(found, settings)
