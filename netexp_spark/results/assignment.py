"""Presenting an assignment."""

from dataclasses import asdict
from typing import Any

from netexp_spark.experiment.assignment.assignment import Assignment, arm_sizes, size_counts
from netexp_spark.experiment.plan.schemes.table import SCHEMES
from netexp_spark.report.assign import assign_page, finding
from netexp_spark.results.presentation import Presentation
from netexp_spark.results.schedule import present_schedule


def present_assignment(made: Assignment, moves: dict[str, Any] | None) -> Presentation:
    """`moves` are those since a pipeline's last run."""
    if made.plan.timetable:
        return present_schedule(made)
    sizes, findings = size_counts(made), describe_arms(made, moves)
    return Presentation(
        findings,
        lambda summary: assign_page(summary, sizes, SCHEMES[made.plan.scheme].on_counting),
        finding(findings, sizes),
        options=made.plan.options,
    )


def describe_arms(made: Assignment, moves: dict[str, Any] | None) -> dict[str, Any]:
    """What the summaries of `assign` and `design` have in common."""
    sizes = arm_sizes(made, made.plan.arms)
    changes = {"previous": made.changes, "since_last_run": moves}
    return {
        "arms": {arm: asdict(size) for arm, size in sizes.items()},
        **made.plan.for_summary,
        **{key: value for key, value in changes.items() if value is not None},
    }
