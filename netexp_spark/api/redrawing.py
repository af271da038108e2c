"""Assigning the clusters of an earlier run, whose arms may be in use, without continuing it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.api.saved_assignment import read_arms, whole_run_at, with_saved_blocks
from netexp_spark.experiment.assignment.assignment import Assignment, randomise
from netexp_spark.experiment.assignment.continuation import count_moves
from netexp_spark.experiment.design.result import Design
from netexp_spark.experiment.plan.arms import control_of
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.settings import AssignSettings
from netexp_spark.experiment.plan.strata import STRATUM
from netexp_spark.io.node_tables import ReadFrom
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.remembering import recall


@dataclass(frozen=True)
class SourceRun:
    """The run that some clusters came with."""

    plan: Plan  # perhaps without its blocks
    is_design: bool
    read_plan: Callable[[], Plan]  # with its blocks
    read_arms: Callable[[], DataFrame]  # (id, arm)

    @classmethod
    def of(cls, spark: SparkSession, source: Any) -> "SourceRun | None":
        """`source` is a `Design`, a run folder, or a table that `assign` or a reader returned."""
        if made := source.randomised if isinstance(source, Design) else recall(source, Assignment):
            return cls(made.plan, made.is_designed, lambda: made.plan, lambda: made.nodes)
        origin = recall(source, ReadFrom)
        saved = whole_run_at(spark, origin.path if origin else source)
        if saved is None or (plan := Plan.in_summary(saved[1])) is None:
            return None
        readers = (
            partial(with_saved_blocks, spark, plan, *saved),
            partial(read_arms, spark, saved[0]),
        )
        return cls(plan, saved[1]["command"] == "design", *readers)


def redraw(
    members: DataFrame, plan: Plan, source: SourceRun, settings: AssignSettings
) -> Assignment:
    """A run's own salt asks for its own arms, and so for nobody to move.

    A design is not yet running. It may start at a smaller share, or by another scheme or layer.
    """
    changed = {name for name, value in plan.options.items() if value != source.plan.options[name]}
    columns: Any = settings.columns_from
    if source.is_design and (plan.saturations or any(map(settings.has, changed))):
        return randomise(members, plan, None, columns)
    if plan.timetable or source.plan.timetable:
        return _redraw_switchback(members, plan, source, columns)
    with progress.listen(progress.Silence()):
        earlier, arms = source.read_plan(), source.read_arms()
    if earlier.strata and not plan.strata and earlier.blocks is not None:
        strata = earlier.blocks.select("cluster", STRATUM)
        columns = members.join(strata, "cluster", "inner").drop("cluster")
        plan = replace(plan, strata=earlier.strata)
    is_same = (plan.arms, plan.saturations) == (earlier.arms, earlier.saturations)
    if is_same and not (changed or earlier.intervals or settings.strata):
        plan, columns = replace(plan, blocks=earlier.blocks, balanced_on=earlier.balanced_on), None
    made = randomise(members, plan, None, columns)
    changes: dict[str, Any] = count_moves(arms, made.nodes)
    control = control_of(earlier.arms) or next(iter(earlier.arms))
    is_smaller = any(
        plan.arms.get(arm, 0) < share for arm, share in earlier.arms.items() if arm != control
    )
    is_ramp = any(move["from"] != control for move in changes["moves"])
    if changes["moved"] and (not source.is_design or (is_ramp and not is_smaller)):
        raise InputError(
            f"The run that holds these clusters has the same salt, and {changes['moved']:,} of its "
            "nodes would get another arm. To keep or ramp their arms, give that run as --previous "
            "too. To draw the arms afresh, give only the ids and clusters of that run."
        )
    is_dated = earlier.stages[-1].start_was_given or not source.is_design
    return replace(made, plan=made.plan.started_as(earlier)) if is_dated else made


def _redraw_switchback(
    members: DataFrame, plan: Plan, source: SourceRun, columns: Any
) -> Assignment:
    with progress.listen(progress.Silence()):
        earlier = source.read_plan()
    if plan.timetable and earlier.timetable and columns is None and not plan.layer:
        plan = replace(plan, blocks=earlier.blocks, strata=earlier.strata)
    made = randomise(members, plan, None, columns)
    if not source.is_design and changes_schedule(earlier, made.plan):
        raise InputError(
            "The run that holds these clusters has the same salt, and its arms would change. To "
            "extend a schedule, give that run as --previous too. Otherwise give a new --salt."
        )
    return made


def changes_schedule(earlier: Plan, later: Plan) -> bool:
    """For two plans of which at least one is a switchback."""
    return earlier.timetable is None or not _list_units(earlier) <= _list_units(later)


def _list_units(plan: Plan) -> set[tuple[str, int, int, str]]:
    """A switchback's (cluster, start, seconds, arm). Any other plan has none."""
    if (timetable := plan.timetable) is None:
        return set()
    (labels, schedule), arms, start = plan.schedule, list(plan.arms), timetable.begins(0)
    return {
        (str(label), start + period * timetable.seconds, timetable.seconds, arms[arm])
        for label, row in zip(labels.to_pylist(), schedule.treated.tolist(), strict=True)
        for period, arm in enumerate(row)
    }
