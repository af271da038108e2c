"""Reading a switchback's log: which of its periods the rows cover, and each row's spell."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.analysis.outcomes import LoggedOutcomes
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.assignment.assignment import Assignment
from netexp_spark.experiment.estimation.lags import Switchback
from netexp_spark.experiment.exposure.arcs import has_arms
from netexp_spark.experiment.periods import DAY, SECONDS, Calendar
from netexp_spark.experiment.plan.stages import seconds_of
from netexp_spark.experiment.plan.timetable import Timetable
from netexp_spark.experiment.spells import group_nodes, list_spells, name_spells
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import id_column, join_on_id
from netexp_spark.io.experiment_tables import TIME, OpenedTable
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.times import Times
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError


def read_spells(
    log: OpenedTable, made: Assignment, graph: Graph | None, settings: AnalysisSettings
) -> tuple[LoggedOutcomes, DataFrame]:
    """The rows with their spells as ids, and the spells' (id, arm)."""
    if not has_arms(graph):
        raise InputError("A switchback measures the nodes that it switches. Give a graph of those.")
    (labels, schedule), title = made.plan.draw_schedule(), f"The column {settings.time!r}"
    timetable, members = schedule.timetable, made.nodes.select("id", "cluster")
    log = log.with_fields(log.time_field(str(settings.time)))
    rows, filtered = log.read(log.id_field(KnownIds.in_frame(lambda: members)))
    with log.table.explain_read_errors():
        times = Times(rows, TIME, title)
        rows = times.with_seconds(SECONDS, None).drop(TIME)
        counts = _count_rows(rows, members, timetable, title)
        _warn_of_clocks(times.find_zone(), timetable, title)
    periods = _choose_periods([at for at, is_known in counts if is_known], timetable, settings)
    grouped, groups = group_nodes(members, labels, schedule.blocks, graph, len(periods))
    switchback = Switchback(schedule, groups, periods)
    inside, unknown = (sum(counts.get((at, key), 0) for at in periods) for key in (True, False))
    done = {
        "every": timetable.every,
        "periods": len(periods),
        "start": timetable.name_start(periods.start),
        "end": timetable.name_start(periods.stop),
        "zone": timetable.zone,
        "unassigned_rows": unknown,
        "other_rows": sum(counts.values()) - inside - unknown,
    }
    logged = LoggedOutcomes(
        name_spells(rows, grouped, timetable, periods),
        filtered,
        {"switchback": done},
        Calendar(is_pooled=True),
        log.table.explain_read_errors,
        switchback,
    )
    return logged, engine_of(rows).from_driver(list_spells(switchback, list(made.plan.arms)))


def _warn_of_clocks(zone: str | None, timetable: Timetable, title: str) -> None:
    if zone is None and timetable.zone != "UTC":
        progress.warn(
            f"{title} has times without a zone, which count as UTC, and the schedule follows "
            f"{timetable.zone}. If they are local times, add their zone, or rows near a switch "
            "count for the wrong arm."
        )
    elif zone and timetable.moment_of(0).tzinfo is None:
        progress.warn(
            f"{title} has times in {zone}, and the schedule has no zone, so it counts as UTC. If "
            "it was served by the local clock, remove the zone from those times."
        )


def _count_rows(
    rows: DataFrame, members: DataFrame, timetable: Timetable, title: str
) -> dict[tuple[int, bool], int]:
    """By period, with one more at each end, and by whether the id is assigned."""
    seconds, known = F.col(SECONDS), members.select("id", F.lit(True).alias("known"))
    period = F.floor((seconds - timetable.begins(0)) / timetable.seconds)
    period = (
        F.when(period < 0, -1).when(period > timetable.periods, timetable.periods).otherwise(period)
    )
    rows = join_on_id(rows.select(id_column(rows, "id").alias("id"), SECONDS), known, "left")
    found = (
        rows.groupBy(period.alias("period"), "known")
        .agg(F.count("*"), F.max(seconds % DAY))
        .collect()
    )
    if undated := sum(count for at, _, count, _ in found if at is None):
        raise InputError(f"{title} is empty in {undated:,} rows. Fill those in, or remove them.")
    if not any(row.known for row in found):
        raise InputError(
            "No id in the outcomes is in the schedule's clusters. Check the id column."
        )
    if (timetable.seconds % DAY or timetable.begins(0) % DAY) and not any(row[3] for row in found):
        raise InputError(
            f"{title} has only dates, and the arms switch every {timetable.every} from "
            f"{timetable.name_start(0)}. Give a column with the time of day."
        )
    return {(int(at), bool(is_known)): int(count) for at, is_known, count, _ in found}


def _choose_periods(seen: list[int], timetable: Timetable, settings: AnalysisSettings) -> range:
    """The whole ones that the log covers. If it stops early, its last may be unfinished."""
    first, stop = max(0, min(seen)), min(timetable.periods, max(seen) + 1)
    stop -= stop < timetable.periods
    start, end = (
        None if each is None else int(seconds_of(each)) - timetable.begins(0)
        for each in settings.times
    )
    first = first if start is None else max(first, -(-start // timetable.seconds))
    stop = stop if end is None else min(stop, end // timetable.seconds)
    if stop <= first:
        raise InputError(
            f"The schedule runs from {timetable.name_start(0)} to "
            f"{timetable.name_start(timetable.periods)}, and the rows cover none of its periods. "
            "Check --time, --start and --end, or wait for more."
        )
    return range(first, stop)
