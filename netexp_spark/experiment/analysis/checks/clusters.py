"""Whether enough clusters carry the estimate for its interval to be trusted."""

from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.checks.check import Check
from netexp_spark.experiment.settings import FEWEST_EFFECTIVE_CLUSTERS

FEWEST_DEGREES_OF_FREEDOM = 10


def check_cluster_count(assigned: AssignedUnits, least_df: float, *, has_arms: bool) -> Check:
    """Whether there are enough clusters, of even enough size, to trust the intervals."""
    if not has_arms:
        return _check_freedom(sum(assigned.unit_counts), least_df)
    effective = assigned.sizes.effective_units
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


def _check_freedom(units: int, least_df: float) -> Check:
    """The size of a cluster of items says little, as a few popular ones may carry the estimate."""
    passed = least_df >= FEWEST_DEGREES_OF_FREEDOM
    message = (
        f"{units:,} clusters or single nodes were randomised. By how much they weigh on the "
        f"estimate, they give at least {least_df:,.1f} degrees of freedom."
    )
    if not passed:
        message += " That is few, so the intervals are wide, and less sure."
    return Check(passed, message, {"clusters": units, "df": least_df})
