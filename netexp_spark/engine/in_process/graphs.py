"""Pregel's supersteps as joins, and connected components in memory."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.base import MESSAGES
from netexp_spark.engine.supersteps import aggregate_messages, next_columns
from netexp_spark.runtime.tally import Tally


def superstep(
    nodes: DataFrame, arcs: DataFrame, send: str, update: Mapping[str, Column]
) -> DataFrame:
    """Build the query for one superstep of `Engine.supersteps`."""
    senders = nodes.where(F.col("fresh") & F.col(send).isNotNull())
    sent = senders.select(F.col("id").alias("src"), F.col(send).alias("message")).join(arcs, "src")
    received = sent.groupBy(F.col("dst").alias("id")).agg(
        aggregate_messages("message").alias(MESSAGES)
    )
    return nodes.join(received, "id", "left").select(*next_columns(nodes, update))


def component_sizes(nodes: int, edges: pa.Table) -> Tally:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = edges["src"].to_numpy(), edges["dst"].to_numpy()
    links = coo_array((np.ones(len(edges), np.int8), ends), (nodes, nodes))
    return Tally.of(np.bincount(connected_components(links, directed=False)[1]))
