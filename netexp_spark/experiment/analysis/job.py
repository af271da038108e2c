"""`analyze`: check an experiment, and estimate each arm's effect on each metric."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.engine.frames import release
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.aa import check_aa, judge_replays
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits, read_units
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
from netexp_spark.experiment.analysis.looks import Looks, parse_look, start_look
from netexp_spark.experiment.analysis.neighbourhoods import SharedAssignment, with_neighbourhoods
from netexp_spark.experiment.analysis.observations import Observations, load_observations
from netexp_spark.experiment.analysis.outcomes import Outcomes, prepare_outcomes
from netexp_spark.experiment.analysis.replays import replay_assignment
from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.experiment.analysis.run_checks import run_checks, warn_of_failures
from netexp_spark.experiment.analysis.segments import (
    estimate_segments,
    list_segments,
    segments_table,
)
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.two_sided.job import analyze_two_sided
from netexp_spark.experiment.analysis.verdicts import headline_estimator, verdicts_of
from netexp_spark.experiment.assignment.schemes import remembered_by
from netexp_spark.experiment.assignment.settings import TWO_LEVEL
from netexp_spark.experiment.estimation.estimators import Fits
from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.graph.given import as_graph
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.two_sided import TwoSidedGraph
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.reported import reported


@keywords_from(AnalysisSettings)
@reported("analyze")
def analyze(outcomes: AnyTable, assignment: AnyTable, settings: AnalysisSettings) -> Analysis:
    """Check a finished experiment, and estimate each arm's effect on each metric.

    With `edges`, the headline estimator is `corrected`, which estimates the effect of a launch.
    A DataFrame does not remember how its arms were drawn, so give `scheme` and any unequal `arms`.
    With a two-sided graph, the assignment is of one side and the outcomes are of the other.

    Args:
        outcomes: a row for each node, with `id` and the columns that the keywords name
        assignment: (id, arm), and `cluster` if clusters were randomised
        settings: keywords, one for each option of `AnalysisSettings`

    Returns:
        An `Analysis`, with the table `estimates`, the `checks`, and the `recommended` estimator.

    References:
        Bell and McCaffrey (2002), for the error bars. Lin (2013), for covariates. Borusyak and
        Hull (2023) and Adão, Kolesár and Morales (2019), for `corrected`.

    Example:
        >>> import pandas as pd, netexp_spark as ne
        >>> people = pd.DataFrame({"id": range(60), "arm": ["control", "treatment"] * 30})
        >>> people["spend"] = people.id % 5 + 2 * (people.arm == "treatment")
        >>> result = ne.analyze(people, people, metric="spend")
        >>> result.recommended, round(result.estimates.first().estimate, 6)
        ('difference', 2.0)
    """
    spark = session_for(outcomes, assignment, settings.edges)
    outcomes = as_frame(outcomes, "outcomes", spark)
    assignment = as_frame(assignment, "assignment", spark)
    graph = None if settings.edges is None else as_graph(settings.edges, settings, spark)
    if (drawn := remembered_by(assignment)) and drawn.kind:
        drawn.kind.require_same(graph.kind if graph else None, "The assignment")
    looks = _start_look(settings)
    with progress.stage("prepare", "Checking the outcomes and the arms"):
        measured, assigned = prepare_outcomes(outcomes, settings), read_units(assignment, settings)
    try:
        if isinstance(graph, TwoSidedGraph):
            made = analyze_two_sided(measured, assigned, graph, settings)
        else:
            made = _analyze_one_sided(measured, assigned, graph, settings)
    finally:
        release(assigned.nodes)
    if looks is None:
        return made
    rows = [_as_look(verdict.headline, looks.number) for verdict in made.verdicts]
    return replace(made, looks=replace(looks, estimates=[*looks.estimates, *rows]))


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
        if settings.triggered is not None:
            prepared["triggered"] = int(fitted[metrics[0], "missing"][0].nodes.sum())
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
    checks = run_checks(assigned, fitted, findings, settings, measured.nodes - columns.rows)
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
        assigned.scheme,
        verdicts,
        segments=engine.from_driver(segments_table(by_segment)) if by_segment else None,
        outcomes=prepared,
        segment_findings=by_segment,
    )


def _start_look(settings: AnalysisSettings) -> Looks | None:
    if settings.look is None:
        return None
    previous = (
        settings.previous.looks if isinstance(settings.previous, Analysis) else settings.previous
    )
    if settings.has("previous") and not isinstance(previous, Looks):
        raise InputError(
            "previous must be the Analysis of an earlier look. Give that, or leave it out."
        )
    return start_look(*parse_look(settings.look), previous)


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
            f"The denominator {denominator!r} adds up to 0 in an arm. Choose another column."
        )
    return findings


def _require_two_clusters(
    metric: str, fits: Fits, assigned: AssignedUnits, settings: AnalysisSettings
) -> None:
    for arm, count in zip(assigned.arms, fits.clusters.tolist(), strict=True):
        if count < 2:
            among = " among those randomised whole" if assigned.scheme == TWO_LEVEL else ""
            among += " among the triggered nodes" if settings.triggered else ""
            raise InputError(
                f"The arm {arm!r} has {'only one cluster' if count else 'no cluster'} with an "
                f"outcome for {metric!r}{among}, "
                "and an error bar needs at least two. Use more clusters, or leave that arm out."
            )
