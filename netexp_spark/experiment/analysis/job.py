"""`analyze`: check an experiment, and estimate each arm's effect on each metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.engine.frames import release
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis import checks
from netexp_spark.experiment.analysis.aa import check_aa, judge_replays
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits, read_units
from netexp_spark.experiment.analysis.checks import Check
from netexp_spark.experiment.analysis.comparisons import (
    ComparisonFit,
    ComparisonKey,
    Comparisons,
    curves_of,
    fit_comparisons,
    plan_comparisons,
    replay_comparisons,
)
from netexp_spark.experiment.analysis.findings import (
    Finding,
    as_table,
    findings_of,
    with_adjusted_p_values,
)
from netexp_spark.experiment.analysis.launches import Launches, estimate_launches
from netexp_spark.experiment.analysis.neighbourhoods import with_neighbourhoods
from netexp_spark.experiment.analysis.observations import Observations, load_observations
from netexp_spark.experiment.analysis.run_checks import run_checks, warn_of_failures
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.verdicts import Verdict, headline_estimator, verdicts_of
from netexp_spark.experiment.assignment.settings import TWO_LEVEL
from netexp_spark.experiment.estimation.estimators import Fits
from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.experiment.measurements import select_measurements
from netexp_spark.graph.graph import as_graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.reported import Reported, reported


@dataclass(frozen=True)
class Analysis(Reported):
    """What `analyze` found. In `estimates`, read the rows of the `recommended` estimator first."""

    estimates: DataFrame
    checks: dict[str, Check]
    arms: list[str]  # the control first
    exposure: dict[str, dict[str, float | None]]  # by metric, given the graph
    findings: list[Finding] = field(repr=False)
    # For the report. By metric: the nodes, their treated share and their mean outcome, for each arm
    # and each bin of that share.
    curves: dict[str, Floats] = field(repr=False)
    recommended: str = "difference"  # the headline estimator
    scheme: str = "bernoulli"  # by which the assignment was taken to be drawn
    verdicts: list[Verdict] = field(default_factory=list, repr=False)


@keywords_from(AnalysisSettings)
@reported("analyze")
def analyze(outcomes: AnyTable, assignment: AnyTable, settings: AnalysisSettings) -> Analysis:
    """Check a finished experiment, and estimate each arm's effect on each metric.

    With `edges`, the headline estimator is `corrected`, which estimates the effect of a launch.
    A DataFrame does not remember how its arms were drawn, so give `scheme` and any unequal `arms`.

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
    blocks = as_frame(settings.blocks, "blocks", spark)
    edges = None if settings.edges is None else as_graph(settings.edges, spark)
    engine, seed = engine_of(outcomes), settings.seed
    names, metrics, denominator = settings.columns, settings.metrics, settings.denominator
    with progress.stage("prepare", "Joining outcomes to arms"):
        measured, outcome_rows = select_measurements(outcomes, names, "outcomes")
        assigned = read_units(assignment, settings)
        nodes, actual = assigned.nodes, None
        if edges is not None:
            nodes, actual = with_neighbourhoods(
                assigned, edges, blocks=blocks, q=settings.q, seed=seed
            )
        observed = load_observations(
            assigned, nodes, measured, 0 if edges is None else edges.counts.edges
        )
    try:
        with progress.stage("estimate", "Estimating"):
            means, matched, filled = _column_means(observed, names, settings.covariates)
            comparisons = plan_comparisons(assigned, settings)
            fitted = fit_comparisons(observed, comparisons, means, len(assigned.arms))
            for name in metrics:
                _require_two_clusters(name, fitted[name, "effect"][0], assigned)
            selections = {
                name: comparisons[name, "graph"][0] for name in metrics if edges is not None
            }
            curves = curves_of(observed, selections, means, len(assigned.arms))
            launches = None
            # With split clusters, what was random is not known.
            if actual and not assigned.split_clusters:
                compared = {name: comparisons[name, "effect"][0] for name in metrics}
                complete = [m for m in metrics if set(compared[m].outcomes) <= filled]
                launches = estimate_launches(observed, actual, compared, complete, means, seed)
            findings = _collect_findings(assigned, metrics, fitted, launches, denominator)
        with progress.stage("estimate", "Replaying the assignment"):
            ratios = _replay_assignment(
                observed, assigned, comparisons, fitted, findings, launches, means, seed
            )
    finally:
        observed.release()
        release(assigned.nodes)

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
    made = run_checks(
        assigned,
        fitted,
        findings,
        metrics,
        outcome_rows - matched,
        is_ratio=denominator is not None,
    ) | {"aa": check_aa(judged, headline)}
    warn_of_failures(made, verdicts)
    checks.warn_of_many_missing(assigned, made["missing_outcomes"])
    weights: dict[str, dict[str, float | None]] = {
        name: {"smallest_chance": hajek.smallest_chance, "effective_size": hajek.effective_size}
        for (name, _), (_, results) in fitted.items()
        if (hajek := results.get("hajek"))
    }
    estimates = engine.from_driver(as_table(findings))
    return Analysis(
        estimates,
        made,
        assigned.arms,
        weights,
        findings,
        curves,
        headline,
        assigned.scheme,
        verdicts,
    )


def _column_means(
    observed: Shards[Observations], names: Sequence[str], covariates: Sequence[str]
) -> tuple[Floats, int, set[int]]:
    """Check the measured columns.

    Returns their means, how many assigned nodes have a row, and which columns have no gap.
    """
    parts = observed.map(lambda block: (block.column_sums(), int(block.has_row.sum()))).collect()
    sums, matched = np.array([part[0] for part in parts]), sum(part[1] for part in parts)
    if not matched:
        raise InputError(
            "No id in the outcomes is in the assignment. Check the id columns of both."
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
    filled = set(np.flatnonzero(counts == matched).tolist())
    return np.clip(sums[:, 1].sum(axis=0) / counts, least, greatest), matched, filled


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


def _replay_assignment(
    observed: Shards[Observations],
    assigned: AssignedUnits,
    comparisons: Comparisons,
    fitted: Mapping[ComparisonKey, ComparisonFit],
    findings: Sequence[Finding],
    launches: Launches | None,
    means: Floats,
    seed: int,
) -> dict[tuple[str, str, str], Floats]:
    """For the `aa` check: each replay's estimate over its margin, by metric, arm and estimator.

    Only the two estimators that a verdict rests on are replayed.
    """
    if assigned.split_clusters:
        return {}
    replayed_comparisons = {}
    for metric, _, name in (verdict.comparison.key for verdict in verdicts_of(findings)):
        selection = comparisons[metric, "effect"][0]
        selection = selection if name == "adjusted" else replace(selection, covariates=())
        replayed_comparisons[metric, name] = selection, fitted[metric, "effect"]
    ratios = replay_comparisons(observed, assigned, replayed_comparisons, means, seed)
    if launches:
        ratios |= {(metric, CORRECTED): own for metric, own in launches.replayed.items()}
    return {
        (metric, arm, name): own[:, at]
        for (metric, name), own in ratios.items()
        for at, arm in enumerate(assigned.arms[1:])
    }


def _require_two_clusters(metric: str, fits: Fits, assigned: AssignedUnits) -> None:
    for arm, count in zip(assigned.arms, fits.clusters.tolist(), strict=True):
        if count < 2:
            among = " among those randomised whole" if assigned.scheme == TWO_LEVEL else ""
            raise InputError(
                f"The arm {arm!r} has {'only one cluster' if count else 'no cluster'} with an "
                f"outcome for {metric!r}{among}, "
                "and an error bar needs at least two. Use more clusters, or leave that arm out."
            )
