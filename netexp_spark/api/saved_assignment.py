"""A plan and its arms, read back from the run folder of `assign` or `design`.

Only a run that continued another stores its clusters' points. For any other, the salt and the
clusters give them again.
"""

import os
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.experiment.assignment.assignment import (
    JOINED_LATER,
    Assignment,
    assemble,
)
from netexp_spark.experiment.assignment.continuation import count_moves
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.strata import STRATUM
from netexp_spark.io.formats import saved_run_of
from netexp_spark.io.node_tables import ReadFrom
from netexp_spark.io.saved_tables import read_saved_table
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.remembering import recall


def whole_run_at(spark: SparkSession, path: Any) -> tuple[str, dict[str, Any]] | None:
    """The folder and its summary, if `path` is a run folder and not just a table in one."""
    saved = saved_run_of(spark, path)
    name = os.path.basename(os.fspath(path).rstrip("/")) if saved else None
    return saved if saved and name not in saved[1]["tables"].values() else None


def load_plan(spark: SparkSession, path: Any) -> Plan | None:
    """The plan of a run folder, or of a table in one. None if `path` is neither, or has no arms.

    Naming the table is the way to use it with another kind of graph, so its plan has no kind.
    """
    saved = saved_run_of(spark, path)
    if saved is None or (plan := Plan.in_summary(saved[1])) is None:
        return None
    plan = with_saved_blocks(spark, plan, *saved)
    return plan if whole_run_at(spark, path) else replace(plan, kind=None)


def with_saved_blocks(
    spark: SparkSession, plan: Plan, folder: str, summary: dict[str, Any]
) -> Plan:
    for name in {"blocks", "points"} & summary["tables"].keys():
        plan = replace(plan, blocks=_read_blocks(spark, folder, name, plan))
    return plan


def read_arms(spark: SparkSession, folder: str) -> DataFrame:
    """(id, arm)"""
    return read_saved_table(spark, folder, "assignment", id="id", arm="label")


def load_assignment(spark: SparkSession, path: Any) -> Assignment:
    """All that is needed to continue a run."""
    saved = saved_run_of(spark, path)
    if saved is None or (plan := Plan.in_summary(saved[1])) is None:
        raise InputError(
            f"--previous must be the run folder of `assign` or `design`, and {path} is not. "
            "A table alone does not say how its arms were drawn."
        )
    folder, summary = saved
    columns = {"id": "id", "cluster": "label"} | ({JOINED_LATER: "label"} if plan.intervals else {})
    members = read_saved_table(spark, folder, "clusters" if plan.layer else "assignment", **columns)
    sizes = plan.in_traffic(members).groupBy("cluster").agg(F.count("*").alias("size"))
    if plan.intervals:
        members = members.withColumn(JOINED_LATER, F.col(JOINED_LATER).cast("boolean"))
        points = sizes.join(
            _read_blocks(spark, folder, "points", plan, point="number"), "cluster", "inner"
        )
    else:
        plan = with_saved_blocks(spark, plan, folder, summary)
        points = plan.draw_points(sizes)
    made = assemble(members, points, plan)
    if not _is_as_saved(spark, made, folder, summary):
        raise InputError(
            f"The arms in {path} are not those that its salt and clusters give, so its tables have "
            "been changed. Use the run folder as netexp wrote it."
        )
    return made


def _is_as_saved(spark: SparkSession, made: Assignment, folder: str, summary: Any) -> bool:
    if (drawn := made.schedule) is None:
        assigned = sum(arm["nodes"] for arm in summary["arms"].values())
        return bool(count_moves(read_arms(spark, folder), made.nodes)["kept"] == assigned)
    saved = read_saved_table(spark, folder, "schedule", cluster="id", period="id", arm="label")
    texts = [F.col(name).cast("string") for name in saved.columns]
    return sorted(saved.select(*texts).collect()) == sorted(drawn.select(*texts).collect())


def find_assignment(spark: SparkSession, given: object) -> Assignment | None:
    """Of a run folder, or of a table that was read from one or that a job returned."""
    origin = recall(given, ReadFrom)
    if origin or isinstance(given, str | os.PathLike):
        return load_assignment(spark, origin.path if origin else given)
    return recall(given, Assignment)


def _read_blocks(
    spark: SparkSession, folder: str, name: str, plan: Plan, **roles: str
) -> DataFrame:
    roles |= {STRATUM: "other"} if plan.strata else {}
    table = read_saved_table(spark, folder, name, cluster="id", block="number", **roles)
    if plan.strata:  # a text file does not tell an empty label from none
        table = table.withColumn(STRATUM, F.coalesce(F.col(STRATUM).cast("string"), F.lit("")))
    return table.withColumn("block", F.col("block").cast("long"))
