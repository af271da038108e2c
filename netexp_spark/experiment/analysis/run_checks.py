"""Gathering the figures that each of `checks.py` needs, and warning of the checks that fail."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from netexp_spark.experiment.analysis import checks
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.checks import Check
from netexp_spark.experiment.analysis.comparisons import (
    TRIGGER,
    ComparisonFit,
    ComparisonKey,
)
from netexp_spark.experiment.analysis.findings import (
    Finding,
)
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.verdicts import Verdict
from netexp_spark.experiment.estimation.inference import Interval, effect_of
from netexp_spark.runtime import progress


def run_checks(
    assigned: AssignedUnits,
    fitted: Mapping[ComparisonKey, ComparisonFit],
    findings: Sequence[Finding],
    settings: AnalysisSettings,
    unassigned: int,
) -> dict[str, Check]:
    metrics, is_ratio = settings.metrics, settings.denominator is not None
    # With a trigger, only the triggered nodes are expected to have an outcome.
    expected = replace(assigned, node_counts=fitted[metrics[0], "missing"][0].nodes.tolist())
    differences = {
        (f.metric, f.arm): f.effect.absolute for f in findings if f.estimator == "difference"
    }
    missing, gaps = {}, list[Interval]()
    levels: dict[tuple[str, str], tuple[Interval, Interval]] = {}
    for metric in metrics:
        by_node = fitted.get((metric, "by node"))
        present = fitted[metric, "effect"][0].nodes + (by_node[0].nodes if by_node else 0)
        missing[metric] = (expected.node_counts - present).tolist()
        for term, arm in enumerate(assigned.arms[1:], 1):
            if any(missing[metric]) and (
                gap := effect_of(fitted[metric, "missing"][1]["difference"], term)
            ):
                gaps.append(gap.absolute)
            is_testable = by_node and by_node[0].nodes.min() > 1 and (metric, arm) in differences
            if (
                by_node
                and is_testable
                and (alone := effect_of(by_node[1]["difference"], term, is_ratio=is_ratio))
            ):
                levels[metric, arm] = alone.absolute, differences[metric, arm]
    leaks = {
        (f.metric, f.arm): f.launch.leaked for f in findings if f.launch and f.launch.leakage > 0
    }
    made = {
        "sample_ratio": checks.check_sample_ratio(assigned),
        "assignment": checks.check_assignment(assigned, unassigned),
        "missing_outcomes": checks.check_missing_outcomes(expected, missing, gaps),
        "clusters": checks.check_cluster_count(
            assigned, min(found.df for found in differences.values())
        ),
        "interference": checks.check_interference_by_level(levels)
        if levels
        else checks.check_interference_by_leak(leaks),
    }
    if settings.triggered is not None:
        rates = fitted[TRIGGER][1]["difference"]
        effects = {arm: effect_of(rates, term) for term, arm in enumerate(assigned.arms[1:], 1)}
        by_arm = {arm: effect.absolute for arm, effect in effects.items() if effect}
        made["triggered"] = checks.check_trigger(
            settings.triggered, float(rates.values[0, 0]), by_arm
        )
    if any(assigned.newcomer_counts):
        made["newcomers"] = checks.check_newcomers(assigned)
    if not settings.has("missing"):
        checks.warn_of_many_missing(
            sum(expected.node_counts),
            {metric: sum(own) for metric, own in missing.items()},
            "assigned",
            are_events=settings.has("aggregate"),
        )
    return made


def warn_of_failures(made: Mapping[str, Check], verdicts: Sequence[Verdict]) -> None:
    for check in made.values():
        if check.passed is False:
            progress.warn(check.message)
    for found in (verdict.comparison for verdict in verdicts):
        if found.effect.absolute.std_error == 0:
            progress.warn(
                f"{found.metric!r} shows no noise between the clusters of {found.arm!r} or of the "
                "control, so its intervals have no width and cannot be trusted. Check the column, "
                "or collect more data."
            )
