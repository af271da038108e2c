"""`analyze`: check an experiment, and estimate each arm's effect on each metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from pyspark import RDD
from pyspark.sql import DataFrame

from netexp_spark.experiment import checks
from netexp_spark.experiment.arms import Arms
from netexp_spark.experiment.assignment import TWO_LEVEL
from netexp_spark.experiment.checks import Check
from netexp_spark.experiment.estimation.estimators import WEIGHTED, Estimation, Fits
from netexp_spark.experiment.estimation.inference import Interval, effect_of
from netexp_spark.experiment.estimation.sample import Fitted
from netexp_spark.experiment.exposure import checked_fraction
from netexp_spark.experiment.findings import Finding, as_table, findings_of, with_adjusted_p_values
from netexp_spark.experiment.measurements import measurements
from netexp_spark.experiment.neighbourhoods import with_neighbourhoods
from netexp_spark.experiment.observations import Observations, Selection, by_treated_share, observe
from netexp_spark.experiment.roster import Roster, roster_of
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.frames import release
from netexp_spark.runtime.session import require_classic

Question = tuple[str, str]  # a metric, and what is asked of it
Answer = tuple[Fits, dict[str, Fitted]]


@dataclass(frozen=True)
class Analysis:
    estimates: DataFrame
    checks: dict[str, Check]
    arms: list[str]  # the control first
    exposure: dict[str, dict[str, float | None]]  # by metric, given the graph
    findings: list[Finding] = field(repr=False)
    curves: dict[str, Floats] = field(repr=False)  # (nodes, treated share, outcome) × arms × bins


def analyze(
    outcomes: DataFrame,
    assignment: DataFrame,
    *,
    metric: str | Sequence[str],
    covariate: str | Sequence[str] = (),
    denominator: str | None = None,
    edges: Graph | None = None,
    control: str | None = None,
    arms: str | Arms | None = None,
    scheme: str | None = None,
    blocks: DataFrame | None = None,
    exposure: float | str | Fraction = "3/4",
    seed: int = 0,
) -> Analysis:
    """`outcomes` has `id` and the columns named. `assignment` has (id, arm) and perhaps `cluster`.

    `arms` and `scheme` say how the assignment was drawn, and are equal shares and `bernoulli` if
    not given. `blocks`, a table of (cluster, block), is needed only if a baseline set the blocks.
    """
    require_classic(outcomes.sparkSession)
    metrics, covariates = (
        [names] if isinstance(names, str) else list(dict.fromkeys(names))
        for names in (metric, covariate)
    )
    names = measured_columns(metrics, covariates, denominator)
    q = checked_fraction(exposure)
    with progress.stage("prepare", "Joining outcomes to arms"):
        measured, outcome_rows = measurements(outcomes, names, "outcomes")
        roster = roster_of(assignment, control=control, arms=arms, scheme=scheme)
        nodes = (
            roster.nodes
            if edges is None
            else with_neighbourhoods(roster, edges, blocks=blocks, q=q, seed=seed)
        )
        observed = observe(roster, nodes, measured)
    try:
        with progress.stage("estimate", "Estimating"):
            means, matched = _column_means(observed, names, covariates)
            asked = _questions(
                roster, names, metrics, covariates, denominator, has_graph=edges is not None
            )
            answers = _answer(observed, asked, means, len(roster.arms))
            selections = {name: asked[name, "graph"][0] for name in metrics if edges is not None}
            curves = _curves(observed, selections, means, len(roster.arms))
    finally:
        observed.unpersist()
        release(roster.nodes)

    findings, weights = list[Finding](), {}
    for name in metrics:
        _require_two_clusters(name, answers[name, "effect"][0], roster)
        results = answers[name, "effect"][1] | (
            answers[name, "graph"][1] if edges is not None else {}
        )
        findings += findings_of(name, roster.arms, results, is_ratio=denominator is not None)
        if weighted := results.get("hajek"):
            weights[name] = {
                "smallest_chance": weighted.smallest_chance,
                "effective_size": weighted.effective_size,
            }
    if not any(finding.estimator == "difference" for finding in findings):
        raise InputError(
            f"The denominator {denominator!r} adds up to 0 in an arm. Choose another column."
        )
    findings = with_adjusted_p_values(findings)
    made = _checks(
        roster, answers, findings, metrics, outcome_rows - matched, is_ratio=denominator is not None
    )
    estimates = outcomes.sparkSession.createDataFrame(as_table(findings))
    return Analysis(estimates, made, roster.arms, weights, findings, curves)


def measured_columns(
    metrics: Sequence[str], covariates: Sequence[str], denominator: str | None
) -> list[str]:
    if not metrics:
        raise InputError("--metric is empty. Name the column to analyse.")
    for name in metrics:
        if name in (*covariates, denominator):
            raise InputError(
                f"{name!r} is a metric, so it cannot also be a covariate or the denominator. "
                "Choose another."
            )
    return list(
        dict.fromkeys([*metrics, *covariates, *([] if denominator is None else [denominator])])
    )


def _column_means(
    observed: RDD[Observations], names: Sequence[str], covariates: Sequence[str]
) -> tuple[Floats, int]:
    """The means to centre on, and the number of assigned nodes that have a row of outcomes."""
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
    return np.clip(sums[:, 1].sum(axis=0) / counts, least, greatest), matched


def _questions(
    roster: Roster,
    names: list[str],
    metrics: Sequence[str],
    covariates: Sequence[str],
    denominator: str | None,
    *,
    has_graph: bool,
) -> dict[Question, tuple[Selection, tuple[str, ...]]]:
    asked = {}
    is_two_level = roster.scheme == TWO_LEVEL
    for metric in metrics:
        columns = tuple(names.index(name) for name in (metric, denominator) if name is not None)
        # Under two-level, the half randomised by cluster is the nearer to the whole effect.
        compared = Selection(
            columns, tuple(map(names.index, covariates)), "clusters" if is_two_level else "all"
        )
        asked[metric, "effect"] = compared, ("difference", "adjusted")[: 1 + bool(covariates)]
        asked[metric, "missing"] = Selection(columns, missingness=True), ("difference",)
        if is_two_level:
            asked[metric, "by node"] = Selection(columns, level="nodes"), ("difference",)
        if has_graph:  # with split clusters, the chances of exposure are unknown
            asked[metric, "graph"] = (
                Selection(columns),
                ("linear", *(() if roster.split_clusters else WEIGHTED)),
            )
    return asked


def _answer(
    observed: RDD[Observations],
    asked: Mapping[Question, tuple[Selection, tuple[str, ...]]],
    means: Floats,
    arms: int,
) -> dict[Question, Answer]:
    """Every question, in two passes over the blocks."""
    plans = [
        (
            selection,
            Estimation(
                estimators,
                arms,
                np.zeros(1) if selection.missingness else means[list(selection.outcomes)],
            ),
        )
        for selection, estimators in asked.values()
    ]
    totals = observed.map(
        lambda block: [how.totals(block.sample(which, means)) for which, how in plans]
    ).collect()
    fits = [how.fit([block[at] for block in totals]) for at, (_, how) in enumerate(plans)]
    spreads = observed.map(
        lambda block: [
            how.spreads(block.sample(which, means), fit)
            for (which, how), fit in zip(plans, fits, strict=True)
        ]
    ).collect()
    results = [
        how.finish(fits[at], [block[at] for block in spreads]) for at, (_, how) in enumerate(plans)
    ]
    return dict(zip(asked, zip(fits, results, strict=True), strict=True))


def _curves(
    observed: RDD[Observations], selections: Mapping[str, Selection], means: Floats, arms: int
) -> dict[str, Floats]:
    if not selections:
        return {}
    binned = observed.map(
        lambda block: [by_treated_share(block.sample(s, means), arms) for s in selections.values()]
    )
    curves = {}
    for (metric, selection), sums in zip(
        selections.items(), np.sum(binned.collect(), axis=0), strict=True
    ):
        with np.errstate(all="ignore"):  # an empty bin has no mean
            top, *bottom = sums[2:] / sums[0] + means[list(selection.outcomes), None, None]
            curves[metric] = np.array(
                [sums[0], sums[1] / sums[0], top / bottom[0] if bottom else top]
            )
    return curves


def _require_two_clusters(metric: str, fits: Fits, roster: Roster) -> None:
    for arm, count in zip(roster.arms, fits.clusters.tolist(), strict=True):
        if count < 2:
            among = " among those randomised whole" if roster.scheme == TWO_LEVEL else ""
            raise InputError(
                f"The arm {arm!r} has {'only one cluster' if count else 'no cluster'} with an "
                f"outcome for {metric!r}{among}, "
                "and an error bar needs at least two. Use more clusters, or leave that arm out."
            )


def _checks(
    roster: Roster,
    answers: Mapping[Question, Answer],
    findings: Sequence[Finding],
    metrics: Sequence[str],
    unassigned: int,
    *,
    is_ratio: bool,
) -> dict[str, Check]:
    differences = {
        (f.metric, f.arm): f.effect.absolute for f in findings if f.estimator == "difference"
    }
    missing, gaps = {}, list[Interval]()
    levels: dict[tuple[str, str], tuple[Interval, Interval]] = {}
    for metric in metrics:
        by_node = answers.get((metric, "by node"))
        present = answers[metric, "effect"][0].nodes + (by_node[0].nodes if by_node else 0)
        missing[metric] = (roster.node_counts - present).tolist()
        for term, arm in enumerate(roster.arms[1:], 1):
            if any(missing[metric]) and (
                gap := effect_of(answers[metric, "missing"][1]["difference"], term)
            ):
                gaps.append(gap.absolute)
            is_testable = by_node and by_node[0].nodes.min() > 1 and (metric, arm) in differences
            if (
                by_node
                and is_testable
                and (alone := effect_of(by_node[1]["difference"], term, is_ratio=is_ratio))
            ):
                levels[metric, arm] = alone.absolute, differences[metric, arm]
    made = {
        "sample_ratio": checks.sample_ratio(roster),
        "assignment": checks.assignment(roster, unassigned),
        "missing_outcomes": checks.missing_outcomes(roster, missing, gaps),
        "clusters": checks.enough_clusters(roster, min(found.df for found in differences.values())),
        "interference": checks.interference(levels),
    }
    for check in made.values():
        if check.passed is False:
            progress.warn(check.message)
    return made
