"""Whether nodes affect each other. If they do, that is a finding and no fault."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from netexp_spark.experiment.analysis.checks.check import Check, bonferroni
from netexp_spark.experiment.analysis.findings import Finding
from netexp_spark.experiment.analysis.study import Comparison, Study
from netexp_spark.experiment.estimation.inference import Interval

_INTERFERENCE_LEVEL = 0.05


def check_interference(
    study: Study, basic: Sequence[Comparison], findings: Sequence[Finding]
) -> Check:
    """By the two halves of a two-level design, or else by what leaked.

    `basic` has the plainest comparisons of the arms, which under two levels are of whole clusters.
    """
    halves = [each for each in basic if each.selection.level == "clusters"]
    others = [replace(each, selection=replace(each.selection, level="nodes")) for each in halves]
    by_node = {
        key: found
        for part in study.fit(others)
        for key, found in part.findings(study.assigned.arms).items()
    }
    levels = {
        (found.metric, found.arm): (
            alone.effect.absolute.in_units(),
            found.effect.absolute.in_units(),
        )
        for found in findings
        if (alone := by_node.get(found.key))
    }
    if levels:
        return _check_by_level(levels)
    leaks = {f.key[:2]: f.launch.leak_test for f in findings if f.launch and f.launch.leakage > 0}
    if study.settings.saturation and not leaks:
        leaks = {f.key[:2]: f.effect.absolute for f in findings if f.estimator == "spillover"}
    return _check_by_leak(leaks)


def _check_by_leak(leaks: Mapping[tuple[str, str], Interval]) -> Check:
    """`leaks` has the part of the effect that leaked between the arms, by metric and arm."""
    if not leaks:
        return Check(
            None,
            "Not tested: this needs a graph (--edges) with edges between the clusters, or an "
            "assignment by the two-level scheme.",
        )
    metric, arm = key = min(leaks, key=lambda key: leaks[key].p_value)
    p_value = bonferroni([leak.p_value / leak.spent for leak in leaks.values()])
    passed = p_value >= _INTERFERENCE_LEVEL
    message = (
        f"On a straight line, the effect of “{arm}” on {metric} that leaked between the arms is "
        f"{leaks[key].estimate:.3g} (p = {p_value:.2g}). "
        + (
            "Chance can explain that."
            if passed
            else "So nodes affect each other, and a launch is not just the arms' difference."
        )
    )
    return Check(passed, message, {"p_value": p_value, "tests": _tests("leaked", leaks)})


def _check_by_level(
    pairs: Mapping[tuple[str, str], tuple[Interval, Interval]],
) -> Check:
    """`pairs` has the node- and cluster-randomised effects, by metric and arm."""
    gaps = {
        key: Interval(
            nodes.estimate - clusters.estimate
            if not math.isclose(nodes.estimate, clusters.estimate)
            else 0.0,
            math.hypot(nodes.std_error, clusters.std_error),
            min(nodes.df, clusters.df),
        )
        for key, (nodes, clusters) in pairs.items()
    }
    metric, arm = key = min(gaps, key=lambda key: gaps[key].p_value)
    p_value = bonferroni([gap.p_value / pairs[key][1].spent for gap in gaps.values()])
    passed = p_value >= _INTERFERENCE_LEVEL
    message = (
        f"The effect of {arm} on {metric} is {pairs[key][0].estimate:.3g} where nodes were "
        f"randomised, and {pairs[key][1].estimate:.3g} where clusters were (p = {p_value:.2g}). "
        + (
            "Chance can explain that."
            if passed
            else "So nodes affect each other, and a test by node would mislead."
        )
    )
    return Check(passed, message, {"p_value": p_value, "tests": _tests("difference", gaps)})


def _tests(name: str, found: Mapping[tuple[str, str], Interval]) -> list[dict[str, object]]:
    return [
        {
            "metric": metric,
            "arm": arm,
            name: interval.estimate,
            "std_error": interval.whole_error,
            "p_value": interval.p_value,
        }
        for (metric, arm), interval in found.items()
    ]
