"""The checks of a two-sided experiment. Its users have no arms, so they differ by exposure."""

from collections.abc import Mapping, Sequence

from netexp_spark.experiment.analysis.checks import FEWEST_DEGREES_OF_FREEDOM, MISSING_LEVEL, Check
from netexp_spark.experiment.estimation.two_sided import TwoSidedFit
from netexp_spark.graph.kind import Kind


def check_links(kind: Kind, unlinked: int) -> Check:
    """Outcomes without an edge are no fault: no arm could have reached those users."""
    message = f"Every outcome is of a {kind.influenced} that has an edge."
    if unlinked:
        message = (
            f"{unlinked:,} outcomes are of a {kind.influenced} without an edge, and were left out. "
            "The effect is the mean over those that have one."
        )
    return Check(True, message, {"outcomes_without_edges": unlinked})


def check_missing_by_exposure(
    kind: Kind, users: int, missing: Mapping[str, int], fits: Sequence[TwoSidedFit]
) -> Check:
    """`fits` have the lack of each metric as their outcome."""
    figures: dict[str, object] = {"missing": dict(missing)}
    if not any(missing.values()):
        return Check(True, f"Every {kind.influenced} with an edge has an outcome.", figures)
    lacking = "; ".join(
        f"{metric} is missing for {count:,} ({count / users:.1%})"
        for metric, count in missing.items()
        if count
    )
    p_value = _least_p_value(fits)
    verdict = (
        "That does not follow their treated share"
        if p_value >= MISSING_LEVEL
        else "That follows their treated share, which can bias the estimate"
    )
    message = f"{lacking}. Those were left out. {verdict} (p = {p_value:.2g})."
    return Check(p_value >= MISSING_LEVEL, message, figures | {"p_value": p_value})


def check_trigger_by_exposure(name: str, fit: TwoSidedFit) -> Check:
    p_value = _least_p_value([fit])
    message = (
        f"{name} does not follow the treated share (p = {p_value:.2g})."
        if p_value >= MISSING_LEVEL
        else f"{name} follows the treated share (p = {p_value:.2g}), so the treatment changed "
        "who is triggered. Use the effect on all nodes."
    )
    return Check(p_value >= MISSING_LEVEL, message, {"p_value": p_value})


def check_freedom(units: int, least_df: float) -> Check:
    """Whether enough clusters carry the estimate. A few popular ones may carry nearly all of it."""
    passed = least_df >= FEWEST_DEGREES_OF_FREEDOM
    message = (
        f"{units:,} clusters or single nodes were randomised. By how much they weigh on the "
        f"estimate, they give at least {least_df:,.1f} degrees of freedom."
    )
    if not passed:
        message += " That is few, so the intervals are wide, and less sure."
    return Check(passed, message, {"clusters": units, "df": least_df})


def _least_p_value(fits: Sequence[TwoSidedFit]) -> float:
    """Over all their arms, with Bonferroni's correction."""
    launches = [own for fit in fits if fit.is_determined for [own] in fit.launches() if own]
    return min([1.0, *(len(launches) * own.effect.absolute.p_value for own in launches)])
