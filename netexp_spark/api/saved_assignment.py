"""An assignment, read back from the run folder of `assign` or `design`.

Only a run that continued another stores its clusters' points. For any other, including those of
every earlier release, the salt and the clusters give them again.
"""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.experiment.assignment.continuation import count_moves
from netexp_spark.experiment.assignment.intervals import ArmInterval
from netexp_spark.experiment.assignment.layers import Traffic, parse_traffic
from netexp_spark.experiment.assignment.schemes import (
    JOINED_LATER,
    Assignment,
    assemble,
    draw_points,
    in_traffic,
)
from netexp_spark.experiment.assignment.settings import Randomisation
from netexp_spark.graph.kind import Kind
from netexp_spark.io.formats import saved_run_of
from netexp_spark.io.saved_tables import read_saved_table
from netexp_spark.runtime.errors import InputError

Summary = dict[str, Any]


def randomisation_in(summary: Summary) -> Randomisation | None:
    """How a run drew its arms, or None if it drew none."""
    if "assignment" not in summary["tables"] or "arms" not in summary:
        return None
    options = summary["options"]
    return Randomisation(
        options["salt"],
        {arm: size["share"] for arm, size in summary["arms"].items()},
        options["scheme"],
        options.get("layer"),
        parse_traffic(options["traffic"]) if options.get("traffic") else Traffic(),
        [ArmInterval(**own) for own in summary["intervals"]] if "intervals" in summary else None,
    )


def read_points(spark: SparkSession, folder: str) -> DataFrame:
    """(cluster, block, point), of a run that continued another."""
    points = read_saved_table(spark, folder, "points", cluster="id", block="number", point="number")
    return points.withColumn("block", F.col("block").cast("long"))


def load_assignment(spark: SparkSession, path: Any) -> Assignment:
    saved = saved_run_of(spark, path)
    if saved is None or (how := randomisation_in(saved[1])) is None:
        raise InputError(
            f"--previous must be the run folder of `assign` or `design`, and {path} is not. "
            "A table alone does not say how its arms were drawn."
        )
    folder, tables = saved[0], saved[1]["tables"]
    nodes = read_saved_table(spark, folder, "assignment", id="id", arm="label")
    columns = {"id": "id", "cluster": "label"} | ({JOINED_LATER: "label"} if how.intervals else {})
    members = read_saved_table(spark, folder, "clusters" if how.layer else "assignment", **columns)
    sizes = in_traffic(members, how).groupBy("cluster").agg(F.count("*").alias("size"))
    if how.intervals:
        members = members.withColumn(JOINED_LATER, F.col(JOINED_LATER).cast("boolean"))
        points = sizes.join(read_points(spark, folder), "cluster", "inner")
    elif "blocks" in tables:
        # A baseline set these. Under two-level, they hold the clusters that were randomised whole.
        blocks = read_saved_table(spark, folder, "blocks", cluster="id", block="label")
        blocks = blocks.withColumn(
            "cluster", F.col("cluster").cast(sizes.schema["cluster"].dataType)
        )
        points = draw_points(sizes, how, blocks)
    else:
        points = draw_points(sizes, how)
    made = assemble(members, points, how)
    if count_moves(nodes, made.nodes)["kept"] != sum(
        arm["nodes"] for arm in saved[1]["arms"].values()
    ):
        raise InputError(
            f"The arms in {path} are not those that its salt and clusters give, so its tables have "
            "been changed. Use the run folder as netexp wrote it."
        )
    return replace(made, kind=Kind.in_summary(saved[1]))
