"""Presenting an assignment."""

from dataclasses import asdict
from typing import Any

from netexp_spark.experiment.assignment.schemes import Assignment, arm_sizes, size_counts
from netexp_spark.report.assign import assign_page, finding
from netexp_spark.results.presentation import Presentation


def present_assignment(made: Assignment) -> Presentation:
    sizes = size_counts(made)
    findings: dict[str, Any] = {
        "arms": {arm: asdict(size) for arm, size in arm_sizes(made, made.how.arms).items()}
    }
    if made.changes is not None:
        findings["intervals"] = [own._asdict() for own in made.how.arm_intervals]
        findings["previous"] = made.changes
    return Presentation(
        findings, lambda summary: assign_page(summary, sizes), finding(findings, sizes)
    )
