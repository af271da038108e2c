"""Pregel and connected components from GraphFrames, on classic Spark.

We call its Scala classes directly. Each release of its Python package fits only one version of the
jars, and which jars are loaded depends on the session.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from py4j.protocol import Py4JError
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.base import MESSAGES
from netexp_spark.engine.spark.frames import materialise
from netexp_spark.engine.spark.installation import Build
from netexp_spark.engine.spark.jars import jars_for, resolve_jars
from netexp_spark.engine.supersteps import aggregate_messages
from netexp_spark.runtime.errors import SetupError
from netexp_spark.runtime.tally import Tally

Result = TypeVar("Result")


def supersteps(
    nodes: DataFrame, arcs: DataFrame, count: int, send: str, update: Mapping[str, Column]
) -> DataFrame:
    return _retry_with_reliable_checkpoints(
        partial(_supersteps, nodes, arcs, count, send, update), nodes
    )


def component_sizes(nodes: int, edges: DataFrame) -> Tally:
    return _retry_with_reliable_checkpoints(partial(_component_sizes, nodes, edges), edges)


def tally_component_sizes(components: DataFrame) -> Tally:
    """Count the components of each size in GraphFrames' result, and then unpersist that result."""
    try:
        sizes = components.groupBy("component").agg(F.count("*").alias("size"))
        return Tally.from_pairs(sizes.groupBy("size").count().collect())
    finally:
        components.unpersist()


def _retry_with_reliable_checkpoints(work: Callable[[bool], Result], frame: DataFrame) -> Result:
    """Call `work(True)`, for local checkpoints. If one of them is lost, call `work(False)`.

    Local checkpoints are lost with their executor. The second call writes reliable ones to the
    session's checkpoint folder. GraphFrames never deletes those, so they are only the fallback.
    """
    try:
        return work(True)
    except Exception as error:
        has_folder = frame.sparkSession.sparkContext.getCheckpointDir() is not None
        if not has_folder or not re.search(r"Checkpoint block \S+ not found", str(error)):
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
    spark = nodes.sparkSession
    initial = nodes.withColumnsRenamed({name: f"initial_{name}" for name in update})
    with _graphframe(initial, arcs) as graph:
        assert spark._jvm is not None
        pregel = (
            graph.pregel()
            .setMaxIter(count)
            .setCheckpointInterval(1)
            .setUseLocalCheckpoints(on_executors)
            .setInitialActiveVertexExpression(F.col("initial_fresh")._jc)
            # Like the updates, the active flag is computed from the old columns.
            .setUpdateActiveVertexExpression(update["fresh"]._jc)
            .setSkipMessagesFromNonActiveVertices(True)
            .requiredSrcColumns(send, spark._jvm.PythonUtils.toSeq([]))
            .sendMsgToDst(F.col(f"src.{send}")._jc)
            .aggMsgs(aggregate_messages(MESSAGES)._jc)
        )
        for name, updated in update.items():
            pregel.withVertexColumn(name, F.col(f"initial_{name}")._jc, updated._jc)
        result = DataFrame(pregel.run(), spark)
    try:
        return materialise(result.select(*nodes.columns))
    finally:
        result.unpersist()


def _component_sizes(nodes: int, edges: DataFrame, on_executors: bool) -> Tally:
    spark = edges.sparkSession
    with _graphframe(spark.range(nodes), edges) as graph:
        search = graph.connectedComponents()
        search.setAlgorithm("two_phase")
        search.setCheckpointInterval(1)
        search.setBroadcastThreshold(-1)  # any other value turns adaptive execution off
        search.setUseLocalCheckpoints(on_executors)
        return tally_component_sizes(DataFrame(search.run(), spark))


@contextmanager
def _graphframe(nodes: DataFrame, arcs: DataFrame) -> Iterator[Any]:
    """Give the JVM's GraphFrame of these nodes and arcs, with its classes loaded meanwhile."""
    spark = nodes.sparkSession
    assert spark._jvm is not None
    with load_graphframes(spark):
        classes = spark._jvm.java.lang.Thread.currentThread().getContextClassLoader()
        factory = classes.loadClass("org.graphframes.GraphFramePythonAPI").newInstance()
        try:
            yield factory.createGraph(nodes._jdf, arcs._jdf)
        except Py4JError as error:
            if not re.search(r"Py4JException: Method \w+\(.*\) does not exist", str(error)):
                raise
            raise SetupError(
                "This session has a GraphFrames of its own, which is too old. Start it without "
                f"one, or with {jars_for(Build.of(spark))[0].coordinates}."
            ) from None


@contextmanager
def load_graphframes(spark: SparkSession) -> Iterator[None]:
    """Let this thread load GraphFrames' classes, even if the session started without the jars.

    Pregel only builds query plans, so executors need no jar and the session stays as it was.
    """
    context = spark.sparkContext
    assert context._jvm is not None
    thread = context._jvm.java.lang.Thread.currentThread()
    original = thread.getContextClassLoader()
    if original.getResource("org/graphframes/GraphFrame.class") is None:
        jars = resolve_jars(context.getConf().get("spark.jars.ivySettings"), Build.of(spark))
        thread.setContextClassLoader(_loader(context._gateway, tuple(jars)))
    try:
        yield
    finally:
        thread.setContextClassLoader(original)


@cache
def _loader(gateway: Any, jars: tuple[Path, ...]) -> Any:
    """Make a class loader for the jars, once in the life of the JVM.

    Py4J remembers classes by name, so it would mix up the copies from two loaders.
    """
    java = gateway.jvm.java
    urls = gateway.new_array(java.net.URL, len(jars))
    for index, jar in enumerate(jars):
        urls[index] = java.net.URL(jar.as_uri())
    return java.net.URLClassLoader(urls, java.lang.Thread.currentThread().getContextClassLoader())
