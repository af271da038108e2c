"""New arms beside those of the run that they replace, and of a pipeline's last run."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import DataFrame

from netexp_spark.api.redrawing import changes_schedule
from netexp_spark.api.saved_assignment import load_plan, read_arms
from netexp_spark.cli.job import Job
from netexp_spark.engine.frames import count_rows
from netexp_spark.experiment.assignment.assignment import Assignment
from netexp_spark.experiment.assignment.continuation import count_moves
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.graph.ids import join_on_id
from netexp_spark.io.formats import saved_run_of
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError


@dataclass(frozen=True)
class EarlierRun:
    folder: str
    plan: Plan


def find_replaced_run(job: Job[Any]) -> EarlierRun | None:
    return _find_run(job, job.options.out) if job.options.overwrite else None


def take_the_place_of(replaced: EarlierRun | None, made: Assignment, job: Job[Any]) -> Assignment:
    """A run with the same salt is the same experiment, whose nodes must not move by accident."""
    if replaced is None or replaced.plan.salt != made.plan.salt:
        return made
    if replaced.plan.timetable or made.plan.timetable:
        _require_same_schedule(replaced, made, job)
        return made
    if (before := _read_arms_if_whole(job, replaced)) is None:
        return made
    moved, dropped = count_moves(before, made.nodes)["moved"], 0
    if made.plan.layer:
        still_known = join_on_id(before, made.members, "semi")
        dropped = count_rows(join_on_id(still_known, made.nodes, "left_anti"))
    if not moved and not dropped:
        return replace(made, plan=made.plan.started_as(replaced.plan))
    if job.options.reassign:
        return made
    changes = [f"give {moved:,} of its nodes another arm"] * bool(moved)
    changes += [f"take {dropped:,} of its nodes out of the experiment"] * bool(dropped)
    remedy = (
        "To ramp a running experiment or add nodes to it, use `netexp assign --previous`."
        if made.changes is None
        else "To repeat that run, give the options that it had, such as its --arms."
    )
    raise InputError(
        f"{job.options.out} has the same salt, {made.plan.salt!r}, and replacing it would "
        f"{' and '.join(changes)}. {remedy} To move them on purpose, pass --reassign."
    )


def count_moves_since_last_run(job: Job[Any], made: Assignment) -> dict[str, Any] | None:
    """For a pipeline's step that draws its arms afresh in every run."""
    last = _find_run(job, job.last_run) if job.last_run and made.changes is None else None
    before = _read_arms_if_whole(job, last) if last and not made.plan.timetable else None
    return None if before is None else count_moves(before, made.nodes)


def _require_same_schedule(replaced: EarlierRun, made: Assignment, job: Job[Any]) -> None:
    if job.options.reassign:
        return
    with progress.listen(progress.Silence()):
        earlier = load_plan(job.spark, replaced.folder)
    if earlier and changes_schedule(earlier, made.plan):
        raise InputError(
            f"{job.options.out} has the same salt, {made.plan.salt!r}, and replacing it would "
            "change its arms. To extend a schedule, use `netexp assign --previous`. To change it "
            "on purpose, pass --reassign."
        )


def _find_run(job: Job[Any], path: str) -> EarlierRun | None:
    try:
        saved = saved_run_of(job.spark, path)
    except InputError:  # a damaged run is a good reason to overwrite it
        return None
    plan = Plan.in_summary(saved[1]) if saved else None
    return EarlierRun(saved[0], plan) if saved and plan else None


def _read_arms_if_whole(job: Job[Any], run: EarlierRun) -> DataFrame | None:
    try:
        with progress.listen(progress.Silence()):
            return read_arms(job.spark, run.folder)
    except InputError:
        return None
