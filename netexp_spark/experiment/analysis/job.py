"""`analyze`: check an experiment, and estimate each arm's effect on each metric."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pyspark.sql import DataFrame

from netexp_spark.engine.frames import release
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits, read_units
from netexp_spark.experiment.analysis.checks.aa import check_aa, judge_replays
from netexp_spark.experiment.analysis.checks.check import warn_of_failures
from netexp_spark.experiment.analysis.checks.clusters import check_cluster_count
from netexp_spark.experiment.analysis.checks.imbalance import compare_arms
from netexp_spark.experiment.analysis.checks.independence import check_independence
from netexp_spark.experiment.analysis.checks.interference import check_interference
from netexp_spark.experiment.analysis.checks.joins import check_assignment, with_respellings
from netexp_spark.experiment.analysis.checks.sample_ratio import check_newcomers, check_sample_ratio
from netexp_spark.experiment.analysis.checks.traits import check_traits
from netexp_spark.experiment.analysis.columns import check_and_cap
from netexp_spark.experiment.analysis.comparisons import (
    ComparisonFit,
    ComparisonKey,
    curves_of,
    fit_comparisons,
    plan_comparisons,
)
from netexp_spark.experiment.analysis.findings import (
    Finding,
    as_table,
    findings_of,
    with_adjusted_p_values,
)
from netexp_spark.experiment.analysis.launches import Launches, estimate_launches
from netexp_spark.experiment.analysis.looks import Looks
from netexp_spark.experiment.analysis.neighbourhoods import SharedAssignment, with_neighbourhoods
from netexp_spark.experiment.analysis.observations import Observations, load_observations
from netexp_spark.experiment.analysis.outcomes import LoggedOutcomes, Outcomes, prepare_outcomes
from netexp_spark.experiment.analysis.replays import replay_assignment
from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.experiment.analysis.segments import (
    estimate_segments,
    list_segments,
    segments_table,
)
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.two_sided.job import analyze_two_sided
from netexp_spark.experiment.analysis.verdicts import headline_estimator, verdicts_of
from netexp_spark.experiment.assignment.plan import Plan
from netexp_spark.experiment.assignment.settings import TWO_LEVEL
from netexp_spark.experiment.estimation.estimators import Fits
from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.graph.graph import Graph, TwoSidedGraph
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError


def analyze_experiment(
    outcomes: LoggedOutcomes,
    assignment: DataFrame,
    plan: Plan | None,
    graph: Graph | None,
    settings: AnalysisSettings,
    looks: Looks | None,
) -> Analysis:
    """`plan` is how the arms were drawn, if the assignment knows that."""
    with progress.stage("prepare", "Checking the outcomes and the arms"):
        measured = prepare_outcomes(outcomes, settings)
        assigned = read_units(assignment, plan, settings)
    # Without a graph, the plan matters only to the checks, whose messages state it.
    if graph and "scheme" in assigned.assumed and "cluster" in assignment.columns:
        progress.warn(
            "The assignment does not say how its arms were drawn, so it was assumed that "
            f"{' and '.join(assigned.assumed.values())}. If netexp drew them, give its run folder "
            "or its very result. Otherwise give --scheme and --arms."
        )
    try:
        if isinstance(graph, TwoSidedGraph):
            made = analyze_two_sided(measured, assigned, graph, settings)
        else:
            made = _analyze_one_sided(measured, assigned, graph, settings)
    finally:
        release(assigned.nodes)
    if looks is not None:
        rows = [_as_look(verdict.headline, looks.number) for verdict in made.verdicts]
        looks = replace(looks, estimates=[*looks.estimates, *rows])
    return replace(made, looks=looks, assumed=assigned.assumed, stages=assigned.plan.stages)


def _analyze_one_sided(
    measured: Outcomes, assigned: AssignedUnits, graph: Graph | None, settings: AnalysisSettings
) -> Analysis:
    with progress.stage("prepare", "Joining outcomes to arms"):
        nodes, actual, edges = assigned.nodes, None, graph.counts.edges if graph else 0
        if graph is not None:
            nodes, actual = with_neighbourhoods(assigned, graph, q=settings.q, seed=settings.seed)
        observed = load_observations(
            assigned, nodes, measured.table, edges, settings.zero_if_missing
        )
    try:
        # With split clusters it is not known what was random, and `corrected` needs that.
        return _estimate(
            observed, measured, assigned, None if assigned.split_clusters else actual, settings
        )
    finally:
        observed.release()


def _estimate(
    observed: Shards[Observations],
    measured: Outcomes,
    assigned: AssignedUnits,
    actual: SharedAssignment | None,
    settings: AnalysisSettings,
) -> Analysis:
    metrics, arms, seed = settings.metrics, assigned.arms, settings.seed
    with progress.stage("estimate", "Estimating"):
        observed, columns, prepared = check_and_cap(observed, measured, settings)
        means = columns.means
        comparisons = plan_comparisons(assigned, settings)
        fitted = fit_comparisons(observed, comparisons, means, len(arms))
        for name in metrics:
            _require_two_clusters(name, fitted[name, "effect"][0], assigned, settings)
        with_graph = {
            name: comparisons[name, "graph"][0] for name in metrics if settings.has("edges")
        }
        curves, launches = curves_of(observed, with_graph, means, len(arms)), None
        if actual:
            compared = {name: comparisons[name, "effect"][0] for name in metrics}
            complete = [m for m in metrics if set(compared[m].outcomes) <= columns.without_gaps]
            launches = estimate_launches(observed, actual, compared, complete, means, seed)
        findings = _collect_findings(assigned, metrics, fitted, launches, settings.denominator)
        findings = [found.over_looks(settings.looks) for found in findings]
        segments = list_segments(settings, measured, has_newcomers=assigned.newcomers is not None)
        by_segment = (
            estimate_segments(observed, segments, comparisons, actual, means, arms, settings)
            if segments
            else []
        )
    with progress.stage("estimate", "Checking the experiment"):
        units = assigned.unit_counts
        of_traits, expected = check_traits(
            lambda traits: compare_arms(observed, traits, means, units),
            arms,
            measured.segments,
            columns.without_gaps,
            settings,
        )
        least_df = min(f.effect.absolute.df for f in findings if f.estimator == "difference")
        is_ratio = settings.denominator is not None
        overlap = with_respellings(columns.overlap, measured.table, assigned.nodes)
        checks = {
            "sample_ratio": check_sample_ratio(assigned),
            "assignment": check_assignment(assigned, overlap, actual.overlap if actual else None),
            **of_traits,
            "clusters": check_cluster_count(assigned, least_df),
            "interference": check_interference(fitted, findings, arms, is_ratio=is_ratio),
        }
        if actual:
            checks["independence"] = check_independence(observed, actual, seed, is_two_sided=False)
        if assigned.newcomer_sizes:
            checks["newcomers"] = check_newcomers(assigned, assigned.newcomer_sizes)
    with progress.stage("estimate", "Replaying the assignment"):
        ratios = replay_assignment(
            observed, assigned, comparisons, fitted, findings, launches, means, seed
        )
    judged = judge_replays(findings, ratios)
    widenings = {(test.metric, test.arm, test.estimator): test.widening for test in judged}
    widened = with_adjusted_p_values([f.widen(widenings.get(f.key, 1)) for f in findings])
    # The other estimators are standard ones, whose rows stay as any other tool would give them.
    findings = [
        wide if wide.estimator == CORRECTED else plain
        for plain, wide in zip(with_adjusted_p_values(findings), widened, strict=True)
    ]
    verdicts = verdicts_of(widened)
    headline = headline_estimator(verdicts)
    checks["aa"] = check_aa(judged, headline)
    warn_of_failures(checks, verdicts)
    weights: dict[str, dict[str, float | None]] = {
        name: {"smallest_chance": hajek.smallest_chance, "effective_size": hajek.effective_size}
        for (name, _), (_, results) in fitted.items()
        if (hajek := results.get("hajek"))
    }
    engine = observed.engine
    return Analysis(
        engine.from_driver(as_table(findings)),
        checks,
        arms,
        weights,
        findings,
        curves,
        headline,
        assigned.plan.scheme,
        verdicts,
        segments=engine.from_driver(segments_table(by_segment)) if by_segment else None,
        outcomes=prepared | ({"triggered": expected} if settings.triggered else {}),
        segment_findings=by_segment,
    )


def _as_look(found: Finding, number: int) -> dict[str, object]:
    effect = found.effect.absolute
    names = {"look": number, "metric": found.metric, "arm": found.arm, "estimator": found.estimator}
    return names | {"estimate": effect.estimate, "ci_low": effect.low, "ci_high": effect.high}


def _collect_findings(
    assigned: AssignedUnits,
    metrics: Sequence[str],
    fitted: Mapping[ComparisonKey, ComparisonFit],
    launches: Launches | None,
    denominator: str | None,
) -> list[Finding]:
    findings, undetermined = list[Finding](), [None] * (len(assigned.arms) - 1)
    for name in metrics:
        results = fitted[name, "effect"][1] | fitted.get((name, "graph"), (None, {}))[1]
        launched = launches.estimates.get(name, undetermined) if launches else None
        findings += findings_of(
            name, assigned.arms, results, launched, is_ratio=denominator is not None
        )
    if not any(finding.estimator == "difference" for finding in findings):
        raise InputError(
            f"The denominator {denominator!r} is too near 0 in an arm. Choose another column."
        )
    return findings


def _require_two_clusters(
    metric: str, fits: Fits, assigned: AssignedUnits, settings: AnalysisSettings
) -> None:
    for arm, count in zip(assigned.arms, fits.clusters.tolist(), strict=True):
        if count < 2:
            among = " among those randomised whole" if assigned.plan.scheme == TWO_LEVEL else ""
            among += " among the triggered nodes" if settings.triggered else ""
            raise InputError(
                f"The arm {arm!r} has {'only one cluster' if count else 'no cluster'} with an "
                f"outcome for {metric!r}{among}, "
                "and an error bar needs at least two. Use more clusters, or leave that arm out."
            )
