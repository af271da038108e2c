"""Presenting a switchback's schedule."""

from collections.abc import Sequence
from typing import Any

from netexp_spark.engine.frames import count_rows
from netexp_spark.experiment.assignment.assignment import Assignment
from netexp_spark.report.page import Row
from netexp_spark.report.switchback import describe_schedule, schedule_page
from netexp_spark.results.presentation import Presentation


def present_schedule(
    made: Assignment, advice: str = "", further: Row | None = None, candidates: Sequence[Row] = ()
) -> Presentation:
    """`design` gives its `advice`, and what it adds to the summary."""
    (labels, schedule), plan = made.plan.schedule, made.plan
    timetable, treated = schedule.timetable, int(schedule.treated.sum())
    units = schedule.treated.size - treated, treated
    findings: dict[str, Any] = {
        **(further or {}),
        "arms": {arm: {"share": 0.5, "units": n} for arm, n in zip(plan.arms, units, strict=True)},
        "schedule": {
            "clusters": len(labels),
            "nodes": count_rows(made.nodes),
            "periods": timetable.periods,
            "every": timetable.every,
            "first": timetable.name_start(0),
            "end": timetable.name_start(timetable.periods),
            "zone": timetable.zone,
        },
        **plan.for_summary,
        **({"previous": made.changes} if made.changes else {}),
    }
    headline, names = advice or describe_schedule(findings), list(map(str, labels.to_pylist()))
    return Presentation(
        findings,
        lambda summary: schedule_page(summary, headline, names, schedule.treated, candidates),
        f"{advice} The salt is {plan.salt}." if advice else headline,
        plan.options,
    )
