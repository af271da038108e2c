"""`assign --previous`: carry a running experiment on, so that nobody changes arm by accident.

Assigning afresh would cut the blocks again, and move many clusters. Instead:

1. Every node of the previous run keeps its cluster, even if it has left. Dropping those who left
   would select on the outcome.
2. Newcomers are given clusters (`newcomers.py`), and marked as `joined_later`.
3. Every cluster keeps its point and its block. One that has none yet is drawn by `bernoulli`.
4. New shares move only the borders between the arms (`intervals.py`).

A switchback gains periods instead. Its newcomers must join the clusters that it has.
"""

from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows, materialise
from netexp_spark.experiment.assignment.assignment import (
    JOINED_LATER,
    Assignment,
    assemble,
)
from netexp_spark.experiment.assignment.newcomers import WAYS, place_newcomers
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import has_text, join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count


def continue_assignment(
    previous: Assignment, plan: Plan, clusters: DataFrame, graph: Graph | None
) -> Assignment:
    """`plan` is the previous run's, with any new shares. `clusters` is (id, cluster)."""
    earlier, points = previous.members, previous.points.select(*plan.block_columns, "point")
    if JOINED_LATER not in earlier.columns:
        earlier = earlier.withColumn(JOINED_LATER, F.lit(False))
    # If either side has text, 7 and "7" are one node, or one cluster. Both hash alike.
    if (
        has_text(earlier, "id")
        or has_text(clusters, "id")
        or (graph and has_text(graph.vertices, "id"))
    ):
        earlier, clusters = (_as_text(table, "id") for table in (earlier, clusters))
    if has_text(earlier, "cluster") or has_text(clusters, "cluster"):
        earlier, clusters, points = (
            _as_text(table, "cluster") for table in (earlier, clusters, points)
        )

    absent, reclustered = _compare_inputs(earlier, clusters, graph)
    newcomers = materialise(place_newcomers(earlier, clusters, graph))
    arrivals = newcomers.select("id", "cluster", F.lit(True).alias(JOINED_LATER))
    members = materialise(earlier.select(*arrivals.columns).union(arrivals))
    sizes = plan.in_traffic(members).groupBy("cluster").agg(F.count("*").alias("size"))
    made = assemble(members, plan.keep_points(sizes, points), plan)
    if plan.timetable and (new := count_rows(made.points.where(F.col("block").isNull()))):
        raise InputError(
            f"The newcomers would form {format_count(new, 'new cluster')}, which the schedule has "
            "no past for. Give each one of its clusters in the table of clusters, or leave it out."
        )

    by_way = dict(map(tuple, newcomers.groupBy("way").count().collect()))
    placed = {way: by_way.get(way, 0) for way in WAYS}
    changes: dict[str, object]
    if plan.timetable and previous.plan.timetable:
        changes = {"periods_added": plan.timetable.periods - previous.plan.timetable.periods}
    else:
        changes = count_moves(previous.nodes, made.nodes)
    changes |= {
        "newcomers": sum(placed.values()),
        "newcomers_placed": placed,
        "added_by_traffic": _count_added_by_traffic(earlier, previous.plan, plan),
        "absent": absent,
        "reclustered": reclustered,
    }
    return replace(made, changes=changes).with_plan(kind=graph.kind if graph else plan.kind)


def count_moves(before: DataFrame, after: DataFrame) -> dict[str, object]:
    """How many nodes in both tables kept their arm, and between which arms the rest moved."""
    old, new = (
        table.select("id", F.col("arm").cast("string").alias(name))
        for table, name in ((before, "old"), (after, "new"))
    )
    pairs = sorted(
        map(tuple, join_on_id(old, new, "inner").groupBy("old", "new").count().collect())
    )
    moves = [{"from": old, "to": new, "nodes": count} for old, new, count in pairs if old != new]
    moved = sum(move["nodes"] for move in moves)
    return {"kept": sum(count for *_, count in pairs) - moved, "moved": moved, "moves": moves}


def _compare_inputs(
    earlier: DataFrame, clusters: DataFrame, graph: Graph | None
) -> tuple[int, int]:
    """How many earlier nodes today's input lacks, and how many it puts in another cluster."""
    both = earlier.join(clusters.toDF("id", "today"), "id", "left")
    total, listed, reclustered = both.agg(
        F.count("*"), F.count("today"), F.count_if(F.col("today") != F.col("cluster"))
    ).collect()[0]
    present = listed if graph is None else count_rows(join_on_id(earlier, graph.vertices, "semi"))
    for count, name in ((listed, "the clusters"), (present, "--edges")):
        if not count:
            raise InputError(f"No node of --previous is in {name}. Check the id columns.")
    if reclustered:
        progress.warn(
            f"The clusters given put {format_count(reclustered, 'node')} in another cluster than "
            "--previous does. Nodes stay where they were, as a running experiment must not be "
            "clustered again."
        )
    return int(total - present), int(reclustered)


def _count_added_by_traffic(earlier: DataFrame, before: Plan, after: Plan) -> int:
    if before.traffic == after.traffic:
        return 0
    return count_rows(after.in_traffic(earlier)) - count_rows(before.in_traffic(earlier))


def _as_text(table: DataFrame, name: str) -> DataFrame:
    return table.withColumn(name, F.col(name).cast("string"))
