"""Pregel, for messages that spread a given number of hops."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.base import MESSAGES
from netexp_spark.engine.frames import release
from netexp_spark.engine.session import engine_of

# Spark's size estimates double in length with every superstep of one run, so runs are kept short.
_SUPERSTEPS_PER_RUN = 6


def smallest_message() -> Column:
    """In an update: the smallest message that the node was sent, or null if it was sent none."""
    return F.col(f"{MESSAGES}.smallest")


def propagate(
    nodes: DataFrame, arcs: DataFrame, *, hops: int, send: str, update: Mapping[str, Column]
) -> tuple[DataFrame, int]:
    """Run up to `hops` supersteps. Returns the nodes, materialised, and the number of messages.

    In a superstep, each node whose column `fresh` is true sends its column `send` along its arcs.
    Then `update`, which must set `fresh`, gives new columns from the old ones and the messages.
    """
    state = nodes.withColumn("received", F.lit(0).cast("long"))
    received = F.col("received") + F.coalesce(F.col(f"{MESSAGES}.count"), F.lit(0))
    messages = 0
    for done in range(0, hops, _SUPERSTEPS_PER_RUN):
        supersteps = min(_SUPERSTEPS_PER_RUN, hops - done)
        earlier, state = (
            state,
            engine_of(nodes).supersteps(
                state, arcs, supersteps, send, {**update, "received": received}
            ),
        )
        if done:
            release(earlier)
        messages, fresh = state.agg(F.sum("received"), F.count_if("fresh")).collect()[0]
        if not fresh:
            break
    return state, messages
