"""`analyze`: check an experiment, and estimate each arm's effect on each metric."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pyspark.sql import DataFrame

from netexp_spark.engine.frames import count_rows
from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits, read_units
from netexp_spark.experiment.analysis.checks.aa import ReplayTest, check_aa, judge_replays
from netexp_spark.experiment.analysis.checks.chances import check_overlap, check_stated_chances
from netexp_spark.experiment.analysis.checks.check import Check
from netexp_spark.experiment.analysis.checks.clusters import check_cluster_count
from netexp_spark.experiment.analysis.checks.independence import check_independence
from netexp_spark.experiment.analysis.checks.interference import check_interference
from netexp_spark.experiment.analysis.checks.joins import check_joins
from netexp_spark.experiment.analysis.checks.sample_ratio import check_newcomers, check_sample_ratio
from netexp_spark.experiment.analysis.checks.switches import (
    check_carry_over,
    check_gaps,
    check_rows,
    check_switches,
    check_timing,
)
from netexp_spark.experiment.analysis.checks.traits import check_traits
from netexp_spark.experiment.analysis.columns import ColumnSummary, check_and_cap
from netexp_spark.experiment.analysis.comparisons import (
    choose_estimators,
    collect_findings,
    keep_estimators,
    plan_comparisons,
)
from netexp_spark.experiment.analysis.decision import family_of, keep_score, scorecard_table
from netexp_spark.experiment.analysis.findings import Finding, as_table, with_adjusted_p_values
from netexp_spark.experiment.analysis.loading import load_observations
from netexp_spark.experiment.analysis.looks import Looks
from netexp_spark.experiment.analysis.outcomes import LoggedOutcomes, Outcomes, prepare_outcomes
from netexp_spark.experiment.analysis.outsiders import count_outsiders, may_have_outsiders
from netexp_spark.experiment.analysis.replays import replay_verdicts
from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.experiment.analysis.segments import estimate_segments, segments_table
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.study import (
    Comparison,
    Fitted,
    Study,
    list_build_ups,
    list_learnt,
)
from netexp_spark.experiment.analysis.verdicts import Verdict, headline_estimator, verdicts_of
from netexp_spark.experiment.analysis.weeks import estimate_weeks, weeks_table
from netexp_spark.experiment.estimation.lags import Switchback
from netexp_spark.experiment.estimation.switching import BuildUp
from netexp_spark.experiment.estimators.table import ESTIMATORS, Need, needing
from netexp_spark.experiment.exposure.arcs import has_arms
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import join_on_id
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
        assigned = read_units(assignment, plan, settings)
        with outcomes.explain_errors():
            nodes = assigned.nodes if has_arms(graph) else None
            measured = prepare_outcomes(outcomes, settings, nodes, len(assigned.arms))
        if assigned.others is not None and has_arms(graph):
            kept = join_on_id(measured.table, assigned.others, "left_anti")
            measured = replace(measured, table=kept, nodes=count_rows(kept))
    # Without a graph, the plan matters only to the checks, whose messages state it.
    if graph and "scheme" in assigned.assumed and "cluster" in assignment.columns:
        progress.warn(
            "The assignment does not say how its arms were drawn, so it was assumed that "
            f"{' and '.join(assigned.assumed.values())}. If netexp drew them, give its run folder "
            "or its very result. Otherwise give --scheme and --arms."
        )
    observed, split = None, assigned.split_clusters
    try:
        if not (estimators := choose_estimators(settings, assigned, has_arms=has_arms(graph))):
            raise InputError(
                f"{split:,} of the clusters have nodes in more than one arm, so it is not known "
                "what was random. Mend the assignment, or pass --cluster none."
            )
        with progress.stage("prepare", "Joining outcomes to arms"):
            is_weighted = not set(estimators).isdisjoint(needing(Need.EXPOSURE))
            is_sample = may_have_outsiders(assigned, graph, settings)
            observed, link = load_observations(
                measured,
                assigned,
                graph,
                settings,
                with_chances=is_weighted,
                with_outsiders=is_sample,
            )
            capped, columns = check_and_cap(observed, measured, settings)
            outsiders = count_outsiders(observed, columns.measures, settings) if is_sample else 0
        switchback = measured.switchback
        if switchback and plan and assigned.arms != list(plan.arms):
            switchback = switchback.with_arms_swapped()  # the control is the plan's second arm
        study = Study(
            capped,
            columns.means,
            assigned,
            link,
            settings,
            columns.measures,
            outsiders,
            switchback,
        )
        made = _analyze(study, estimators, measured, columns, graph, looks.share if looks else 1.0)
    finally:
        assigned.release()
        if observed is not None:
            observed.release()
    if looks is not None:
        rows = [_as_look(verdict.headline, looks.number) for verdict in made.verdicts]
        looks = replace(looks, estimates=[*looks.estimates, *rows])
    return replace(made, looks=looks, assumed=assigned.assumed, stages=assigned.plan.stages)


def _analyze(
    study: Study,
    estimators: Sequence[str],
    measured: Outcomes,
    columns: ColumnSummary,
    graph: Graph | None,
    spent: float,
) -> Analysis:
    """`spent` is this look's share of the chance of a false finding."""
    settings, metrics = study.settings, study.measures.metrics
    assigned, basic = study.assigned, next(name for name in estimators if ESTIMATORS[name].role)
    with progress.stage("estimate", "Estimating"):
        comparisons = list(plan_comparisons(study, estimators, columns.without_gaps))
        fitted = study.fit(comparisons, with_parts=True)
        findings = collect_findings(study, fitted, basic, settings)
        findings = [
            replace(found, family=family_of(metrics[found.metric].metric)).at_level(
                settings.error_rate, spent
            )
            for found in findings
        ]
        learnt = list_learnt(fitted, assigned.arms)
        by_segment = estimate_segments(study, comparisons, settings, spent)
        courses = estimate_weeks(study, comparisons, verdicts_of(findings), basic)
    build_ups, judged, expected = list_build_ups(fitted), list[ReplayTest](), 0
    if study.switchback:  # its errors come straight from its draws, so replays would add nothing
        checks = _check_switchback(study.switchback, measured, build_ups, findings)
    else:
        with progress.stage("estimate", "Checking the experiment"):
            of_traits, expected = check_traits(study, columns.without_gaps)
            least_df = min(each.effect.absolute.df for each in findings if each.estimator == basic)
            linked = study.link.overlap if study.link else None
            checks = {
                "sample_ratio": _check_shares(assigned, settings),
                "assignment": check_joins(
                    assigned, measured, columns.overlap, graph, linked, study.outsiders
                ),
                **of_traits,
                "clusters": check_cluster_count(assigned, least_df, has_arms=study.has_arms),
                **_check_design(study, keep_estimators(comparisons, [basic]), findings, fitted),
            }
        with progress.stage("estimate", "Replaying the assignment"):
            ratios = replay_verdicts(study, fitted, verdicts_of(findings), settings.seed)
        judged = judge_replays(findings, ratios)
    widenings = {(test.metric, test.arm, test.estimator): test.widening for test in judged}
    widened = with_adjusted_p_values([f.widen(widenings.get(f.key, 1)) for f in findings])
    # The other estimators are standard ones, whose rows stay as any other tool would give them.
    findings = [
        wide if wide.launch else plain
        for plain, wide in zip(with_adjusted_p_values(findings), widened, strict=True)
    ]
    verdicts = verdicts_of(widened)
    headline = headline_estimator(verdicts)
    checks |= {} if study.switchback else {"aa": check_aa(judged, headline)}
    _warn_of_failures(checks, verdicts)
    figures = {
        metric: dict(fit.figures)
        for metric in metrics
        for part in fitted
        for fit in part.fits.values()
        if fit and fit.figures and metric in part.comparison.metrics
    }
    done = columns.done | ({"triggered": expected} if settings.triggered else {})
    done |= {"outside": study.outsiders} if study.outsiders else {}
    done |= (
        {"strata": assigned.chances.strata} if assigned.stratification and assigned.chances else {}
    )
    done |= (
        {"covariates_from_before": names}
        if (names := [n for n in metrics if metrics[n].earlier])
        else {}
    )
    scores = keep_score(
        verdicts,
        settings.definitions,
        is_trusted=not any(check.invalid for check in checks.values()),
        needs_range=graph is not None or bool(settings.saturation or study.switchback),
    )
    engine = engine_of(measured.table)
    return Analysis(
        engine.from_driver(as_table(findings)),
        checks,
        assigned.arms,
        figures,
        findings,
        learnt,
        headline,
        assigned.plan.scheme,
        verdicts,
        segments=engine.from_driver(segments_table(by_segment)) if by_segment else None,
        outcomes=done,
        segment_findings=by_segment,
        has_arms=study.has_arms,
        unknown_edges=settings.unknown_edges,
        scorecard=engine.from_driver(scorecard_table(scores)),
        scores=scores,
        weeks=engine.from_driver(weeks_table(courses)) if courses else None,
        courses=courses,
        build_ups=build_ups,
        level=settings.level,
        knows_better=settings.has("metrics"),
    )


def _check_shares(assigned: AssignedUnits, settings: AnalysisSettings) -> Check:
    if assigned.chances and assigned.chances.bands is not None:
        bands, option = assigned.chances.bands, str(settings.stated_design)
        return check_stated_chances(bands, option, assigned.arms[1])
    if settings.strata and settings.shares is None:
        return Check(
            None, "Not made: the strata's shares may differ. If all had the same, give --arms."
        )
    return check_sample_ratio(assigned)


def _check_design(
    study: Study, basic: Sequence[Comparison], findings: Sequence[Finding], fitted: Sequence[Fitted]
) -> dict[str, Check]:
    """The checks that only some experiments have."""
    checks, assigned = {}, study.assigned
    if study.has_arms:
        checks["interference"] = check_interference(study, basic, findings)
    if study.link and not assigned.split_clusters:
        checks["independence"] = check_independence(study.observed, study.link, study.settings.seed)
    if assigned.newcomer_sizes:
        checks["newcomers"] = check_newcomers(assigned, assigned.newcomer_sizes)
    if assigned.chances and study.has_arms and not study.settings.saturation:
        checks["overlap"] = check_overlap(assigned.chances, fitted, assigned.arms)
    return checks


def _check_switchback(
    switchback: Switchback,
    measured: Outcomes,
    build_ups: Mapping[str, BuildUp],
    findings: Sequence[Finding],
) -> dict[str, Check]:
    return {
        "assignment": check_rows(
            measured.events or 0, measured.done["switchback"]["unassigned_rows"]
        ),
        "gaps": check_gaps(measured.done["switchback"]["gaps"]),
        "switches": check_switches(min(found.effect.absolute.df for found in findings)),
        "carry_over": check_carry_over(build_ups, switchback.schedule.timetable.seconds),
        "timing": check_timing(build_ups),
    }


def _warn_of_failures(checks: dict[str, Check], verdicts: Sequence[Verdict]) -> None:
    for check in checks.values():
        if check.passed is False:
            progress.warn(check.message)
    for found in (verdict.comparison for verdict in verdicts):
        if found.effect.absolute.std_error == 0:
            progress.warn(
                f"{found.metric!r} shows no noise between the clusters of {found.arm!r} or of the "
                "control, so its intervals have no width and cannot be trusted. Check the column, "
                "or collect more data."
            )


def _as_look(found: Finding, number: int) -> dict[str, object]:
    effect = found.effect.absolute
    names = {"look": number, "metric": found.metric, "arm": found.arm, "estimator": found.estimator}
    return names | {"estimate": effect.estimate, "ci_low": effect.low, "ci_high": effect.high}
