"""What must hold before an experiment's estimates can be believed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from scipy.special import ndtr

from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.design.expected_error import FEWEST_EFFECTIVE_CLUSTERS
from netexp_spark.experiment.estimation.inference import Interval
from netexp_spark.runtime import progress

_SAMPLE_RATIO_LEVEL, MISSING_LEVEL, _INTERFERENCE_LEVEL = 0.001, 0.01, 0.05
FEWEST_DEGREES_OF_FREEDOM = 10
_MANY_MISSING = 0.1


@dataclass(frozen=True)
class Check:
    passed: bool | None  # None if it could not be made
    message: str
    figures: dict[str, object] = field(default_factory=dict)


def check_sample_ratio(assigned: AssignedUnits) -> Check:
    """Whether the arms have their planned shares of the nodes.

    The variance is by cluster. A test by node would raise false alarms, because a cluster's nodes
    all move together.
    """
    total = sum(assigned.node_counts)
    z, p_value = _test_shares(
        assigned.node_counts, assigned.planned.values(), assigned.squared_sizes
    )
    shares = ", ".join(
        f"{arm} {nodes / total:.1%}"
        for arm, nodes in zip(assigned.arms, assigned.node_counts, strict=True)
    )
    plan = "the planned shares" if assigned.plan_is_known else "equal shares"
    passed = p_value >= _SAMPLE_RATIO_LEVEL
    verb = "agree with" if passed else "are too far from"
    message = f"The nodes' shares ({shares}) {verb} {plan} (p = {p_value:.2g})."
    if not passed:
        message += " Look for lost or misassigned nodes" + (
            "." if assigned.plan_is_known else ", or give the plan with --arms."
        )
    counts = {"nodes": dict(zip(assigned.arms, assigned.node_counts, strict=True))}
    return Check(passed, message, {"z": z, "p_value": p_value, **counts})


def check_newcomers(assigned: AssignedUnits) -> Check:
    """Whether the arms gained newcomers alike. If not, that is an effect, not a fault."""
    counts, chances = assigned.newcomer_counts, assigned.chances.values()
    _, p_value = _test_shares(counts, chances, assigned.newcomer_squares)
    passed = p_value >= _SAMPLE_RATIO_LEVEL
    listed = ", ".join(
        f"{count:,} in {arm}" for arm, count in zip(assigned.arms, counts, strict=True)
    )
    message = (
        f"{sum(counts):,} nodes joined after the start: {listed}. The treatment may have decided "
        "who joined, so they and their edges are left out of the answers. "
    ) + (
        f"Those numbers agree with the arms' shares (p = {p_value:.2g})."
        if passed
        else f"The arms gained them at different rates (p = {p_value:.2g}), which the answers miss."
    )
    return Check(
        passed,
        message,
        {"nodes": dict(zip(assigned.arms, counts, strict=True)), "p_value": p_value},
    )


def check_trigger(name: str, control_rate: float, gaps: Mapping[str, Interval]) -> Check:
    """Whether the arms were triggered alike. `gaps` has each arm's rate less the control's."""
    p_value = _bonferroni(min((gap.p_value for gap in gaps.values()), default=1), len(gaps) or 1)
    rates = {arm: control_rate + gap.estimate for arm, gap in gaps.items()}
    listed = ", ".join(f"{rate:.1%} of {arm}" for arm, rate in rates.items())
    passed = p_value >= MISSING_LEVEL
    message = (
        f"{name} marks {control_rate:.1%} of the control and {listed} (p = {p_value:.2g}). "
        + (
            "Chance can explain any difference."
            if passed
            else "So the treatment changed who is triggered, or the flag was not logged alike. The "
            "triggered nodes are then not comparable: use the effect on all nodes."
        )
    )
    return Check(
        passed, message, {"control_rate": control_rate, "rates": rates, "p_value": p_value}
    )


def _test_shares(
    counts: Sequence[int], shares: Iterable[float], squared_sizes: int
) -> tuple[float, float]:
    """The z and p-value of the arm that is furthest from its share, if whole units are drawn."""
    scores = [
        (count - share * sum(counts)) / math.sqrt(share * (1 - share) * squared_sizes)
        for count, share in zip(counts, shares, strict=True)
    ]
    z = max(scores[1:] if len(scores) == 2 else scores, key=abs)
    return z, _bonferroni(2 * ndtr(-abs(z)), len(scores) if len(scores) > 2 else 1)


def check_assignment(assigned: AssignedUnits, unassigned: int) -> Check:
    """Whether any cluster is in several arms, or any outcome has no arm."""
    faults = []
    if assigned.split_clusters:
        faults.append(
            f"{assigned.split_clusters:,} of the clusters have nodes in more than one arm. "
            "Mend the assignment, or pass --scheme two-level if that was the design. Until then, "
            "the effect of a launch cannot be estimated."
        )
    if unassigned and not assigned.is_part_of_a_layer:
        faults.append(
            f"{unassigned:,} of the outcomes belong to no assigned node, and were left out."
        )
    message = (
        " ".join(faults)
        or "Every node has one arm, no cluster was split by mistake, and every outcome has a node."
    )
    if unassigned and assigned.is_part_of_a_layer and not faults:
        message = (
            "Every node has one arm, and no cluster was split by mistake. "
            f"{unassigned:,} outcomes are of nodes outside this experiment's traffic."
        )
    return Check(
        not faults,
        message,
        {"split_clusters": assigned.split_clusters, "outcomes_without_assignment": unassigned},
    )


def check_missing_outcomes(
    assigned: AssignedUnits, counts: Mapping[str, Sequence[int]], gaps: Sequence[Interval]
) -> Check:
    """Whether the arms lost nodes at the same rate.

    `counts` has the missing nodes by metric and arm. `gaps` has each arm's missing share less the
    control's.
    """
    figures: dict[str, object] = {
        "missing": {m: dict(zip(assigned.arms, c, strict=True)) for m, c in counts.items()}
    }
    lacking = [
        f"{metric} is missing for "
        + ", ".join(
            f"{n:,} ({n / total:.1%}) in {arm}"
            for arm, n, total in zip(assigned.arms, by_arm, assigned.node_counts, strict=True)
        )
        for metric, by_arm in counts.items()
        if any(by_arm)
    ]
    if not lacking:
        return Check(True, "Every assigned node has an outcome.", figures)
    p_value = _bonferroni(min((gap.p_value for gap in gaps), default=1), max(1, len(gaps)))
    passed = p_value >= MISSING_LEVEL
    verdict = (
        "The arms lost nodes at similar rates"
        if passed
        else "The arms lost nodes at different rates, which can bias every estimate"
    )
    return Check(
        passed,
        f"{'; '.join(lacking)}. Those nodes were left out. {verdict} (p = {p_value:.2g}).",
        figures | {"p_value": p_value},
    )


def warn_of_many_missing(
    total: int, missing: Mapping[str, int], which: str, *, are_events: bool
) -> None:
    """Warn even if the arms lost nodes at the same rate, as they may in a table of only buyers."""
    for metric, count in missing.items():
        if count > (0 if are_events else _MANY_MISSING * total):
            progress.warn(
                f"{count:,} of the {total:,} {which} nodes ({count / total:.0%}) have no outcome "
                f"for {metric}, and were left out. If no outcome means 0, as for people who bought "
                "nothing, pass --missing zero: without them the effect can even "
                "have the wrong sign."
            )


def check_cluster_count(assigned: AssignedUnits, least_df: float) -> Check:
    """Whether there are enough clusters, of even enough size, to trust the intervals."""
    effective = sum(assigned.node_counts) ** 2 / assigned.squared_sizes
    passed = effective >= FEWEST_EFFECTIVE_CLUSTERS and least_df >= FEWEST_DEGREES_OF_FREEDOM
    message = (
        f"{sum(assigned.unit_counts):,} clusters or single nodes were randomised. "
        f"They are worth {effective:,.0f} of equal "
        f"size, and give at least {least_df:,.1f} degrees of freedom."
    )
    if not passed:
        message += " That is few, so the intervals rest on the clusters' means being near normal."
    counts = dict(zip(assigned.arms, assigned.unit_counts, strict=True))
    return Check(
        passed, message, {"clusters": counts, "effective_clusters": effective, "df": least_df}
    )


def check_interference_by_leak(leaks: Mapping[tuple[str, str], Interval]) -> Check:
    """`leaks` has the part of the effect that leaked between the arms, by metric and arm."""
    if not leaks:
        return Check(
            None,
            "Not tested: this needs a graph (--edges) with edges between the clusters, or an "
            "assignment by the two-level scheme.",
        )
    metric, arm = key = min(leaks, key=lambda key: leaks[key].p_value)
    p_value = _bonferroni(leaks[key].p_value, len(leaks) * leaks[key].looks)
    passed = p_value >= _INTERFERENCE_LEVEL
    message = (
        f"The part of the effect of “{arm}” on {metric} that leaked between the arms is "
        f"{leaks[key].estimate:.3g} (p = {p_value:.2g}). "
        + (
            "Chance can explain that."
            if passed
            else "So nodes affect each other, and a launch is not just the arms' difference."
        )
    )
    return Check(passed, message, {"p_value": p_value, "tests": _tests("leaked", leaks)})


def check_interference_by_level(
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
    p_value = _bonferroni(gaps[key].p_value, len(gaps) * pairs[key][1].looks)
    passed = p_value >= _INTERFERENCE_LEVEL
    message = (
        f"The effect of {arm} on {metric} is {pairs[key][0].estimate:.3g} where nodes were "
        "randomised, and "
        f"{pairs[key][1].estimate:.3g} where clusters were (p = {p_value:.2g}). "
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
            "std_error": interval.std_error,
            "p_value": interval.p_value,
        }
        for (metric, arm), interval in found.items()
    ]


def _bonferroni(p_value: float, tests: int) -> float:
    return min(1.0, float(p_value) * tests)
