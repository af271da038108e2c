"""Tables of (id, cluster) from anywhere: checking them, and lining them up with a graph's nodes."""

import numpy as np
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import id_column, require_unique_ids
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError


def check_clusters(clusters: DataFrame) -> DataFrame:
    """The table as (id, cluster), after refusing a node that has no cluster or several."""
    engine_of(clusters)  # refuses a session that no engine serves
    table = clusters.select(*(id_column(clusters, name).alias(name) for name in ("id", "cluster")))
    require_unique_ids(table, "clusters", filled=("cluster",))
    return table


def labels_of(graph: Graph, clusters: DataFrame) -> Ints:
    """Each node's cluster, numbered from 0, by node number."""
    graph = graph.randomised
    found = graph.align(check_clusters(clusters))
    if missing := found["cluster"].null_count:
        node = F.col("id").cast("string")
        example = graph.vertices.select(node).subtract(clusters.select(node)).agg(F.min("id"))
        raise InputError(
            f"{missing:,} of the graph's nodes have no cluster, such as "
            f"{example.collect()[0][0]!r}. Cluster this same graph, or add the missing nodes."
        )
    if extra := count_rows(clusters) - len(found):
        progress.warn(f"{extra:,} of the clusters' nodes are not in the graph, and were left out.")
    return (
        pc.rank(found["cluster"].cast("string"), tiebreaker="dense").to_numpy().astype(np.int32) - 1
    )
