"""Pregel and connected components from GraphFrames, with its traps covered."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.spark.frames import materialise
from netexp_spark.engine.spark.jars import resolve_jars
from netexp_spark.runtime.tally import Tally

Result = TypeVar("Result")


def supersteps(
    nodes: DataFrame, arcs: DataFrame, count: int, send: str, update: Mapping[str, Column]
) -> DataFrame:
    return _surviving_losses(partial(_supersteps, nodes, arcs, count, send, update), nodes)


def component_sizes(nodes: int, edges: DataFrame) -> Tally:
    return _surviving_losses(partial(_component_sizes, nodes, edges), edges)


def _surviving_losses(work: Callable[[bool], Result], frame: DataFrame) -> Result:
    """`work` is told whether to keep its checkpoints on the executors.

    GraphFrames never removes those that it writes to the session's folder, so it writes there only
    after an executor was lost with its own.
    """
    try:
        return work(True)
    except Exception as error:
        has_folder = frame.sparkSession.sparkContext.getCheckpointDir() is not None
        if not has_folder or "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND" not in str(error):
            raise
    return work(False)


def _supersteps(
    nodes: DataFrame,
    arcs: DataFrame,
    count: int,
    send: str,
    update: Mapping[str, Column],
    on_executors: bool,
) -> DataFrame:
    from graphframes import GraphFrame
    from graphframes.lib import Pregel

    spark = nodes.sparkSession
    initial = nodes.withColumnsRenamed({name: f"initial_{name}" for name in update})
    with graphframes_loaded(spark):
        pregel = (
            GraphFrame(initial, arcs)
            .pregel.setMaxIter(count)
            .setCheckpointInterval(1)
            .setUseLocalCheckpoints(on_executors)
            .setInitialActiveVertexExpression(F.col("initial_fresh"))
            .setUpdateActiveVertexExpression(update["fresh"])  # like updates, it sees old columns
            .setSkipMessagesFromNonActiveVertices(True)
            .required_src_columns(send)
            .sendMsgToDst(Pregel.src(send))
            .aggMsgs(F.struct(F.min(Pregel.msg()).alias("smallest"), F.count("*").alias("count")))
        )
        for name, updated in update.items():
            pregel.withVertexColumn(name, F.col(f"initial_{name}"), updated)
        # Pregel.run would look for an active session, which other threads do not have.
        result = DataFrame(pregel._java_obj.run(), spark)
    try:
        return materialise(result.select(*nodes.columns))
    finally:
        result.unpersist()


def _component_sizes(nodes: int, edges: DataFrame, on_executors: bool) -> Tally:
    from graphframes import GraphFrame

    spark = edges.sparkSession
    with graphframes_loaded(spark):
        found = GraphFrame(spark.range(nodes), edges).connectedComponents(
            "two_phase",
            checkpointInterval=1,
            broadcastThreshold=-1,  # any other value turns the session's adaptive execution off
            use_local_checkpoints=on_executors,
        )
        try:
            sizes = found.groupBy("component").agg(F.count("*").alias("size"))
            return Tally.from_pairs(sizes.groupBy("size").count().collect())
        finally:
            found.unpersist()


@contextmanager
def graphframes_loaded(spark: SparkSession) -> Iterator[None]:
    """Lend this thread the GraphFrames classes if the session was started without them.

    Pregel only builds query plans, so executors need no jar and the session stays as it was.
    """
    context = spark.sparkContext
    assert context._jvm is not None
    thread = context._jvm.java.lang.Thread.currentThread()
    original = thread.getContextClassLoader()
    if original.getResource("org/graphframes/GraphFrame.class") is None:
        jars = resolve_jars(context.getConf().get("spark.jars.ivySettings"))
        thread.setContextClassLoader(_loader(context._gateway, tuple(jars)))
    try:
        yield
    finally:
        thread.setContextClassLoader(original)


@cache
def _loader(gateway: Any, jars: tuple[Path, ...]) -> Any:
    """One for the life of the JVM: Py4J remembers classes by name, and would mix up two copies."""
    java = gateway.jvm.java
    urls = gateway.new_array(java.net.URL, len(jars))
    for index, jar in enumerate(jars):
        urls[index] = java.net.URL(jar.as_uri())
    return java.net.URLClassLoader(urls, java.lang.Thread.currentThread().getContextClassLoader())
