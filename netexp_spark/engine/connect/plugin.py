"""Pregel and connected components from the GraphFrames plugin of a Connect server."""

from collections.abc import Callable, Mapping

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.base import MESSAGES
from netexp_spark.engine.connect.held import checkpoint
from netexp_spark.engine.spark.graphs import tally_component_sizes
from netexp_spark.engine.supersteps import aggregate_messages, next_columns
from netexp_spark.runtime.tally import Tally


def works(spark: SparkSession) -> bool:
    """Whether the plugin's Pregel and connected components are right on a small test graph.

    A server cannot be asked which plugins it has, and a plugin of another version ignores options
    that it does not know. Whatever the cause of a failure, the job then runs without the plugin.
    """
    try:
        arcs = spark.range(3).select(F.col("id").alias("src"), (F.col("id") + 1).alias("dst"))
        start = F.col("id") == 0
        nodes = spark.range(5).select("id", start.alias("fresh"), (F.col("id") + 7).alias("label"))
        smallest = F.col(MESSAGES)["smallest"]
        update = {"fresh": smallest.isNotNull(), "label": F.coalesce(smallest, "label")}
        labels = supersteps(nodes, arcs, 2, "label", update, checkpoint)
        found = [row.label for row in labels.orderBy("id").collect()]
        sizes = component_sizes(5, arcs)
        return found == [7, 7, 7, 10, 11] and sizes.values.tolist() == [4, 1]
    except Exception:
        return False


def supersteps(
    nodes: DataFrame,
    arcs: DataFrame,
    count: int,
    send: str,
    update: Mapping[str, Column],
    materialise: Callable[[DataFrame], DataFrame],
) -> DataFrame:
    """Run `Engine.supersteps` through the plugin.

    The plugin can update only one column. So it is run for one superstep at a time, to deliver the
    messages, and the updates are applied here.
    """
    from graphframes import GraphFrame

    columns = next_columns(nodes, update)
    for _ in range(count):
        informed = (
            GraphFrame(nodes, arcs)
            .pregel.setMaxIter(1)
            .setCheckpointInterval(0)
            .required_src_columns("fresh", send)
            .withVertexColumn("inbox", F.lit(None), F.col(MESSAGES))
            .sendMsgToDst(F.when(F.col("src.fresh"), F.col(f"src.{send}")))
            .aggMsgs(aggregate_messages(MESSAGES))
            .run()
        )
        nodes = materialise(informed.withColumnRenamed("inbox", MESSAGES).select(*columns))
        informed.unpersist()
    return nodes


def component_sizes(nodes: int, edges: DataFrame) -> Tally:
    from graphframes import GraphFrame

    graph = GraphFrame(edges.sparkSession.range(nodes), edges)
    return tally_component_sizes(
        graph.connectedComponents(
            "two_phase", checkpointInterval=1, broadcastThreshold=-1, use_local_checkpoints=True
        )
    )
