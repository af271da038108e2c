"""Finding a cluster for each node that has joined since the previous run.

In order of preference, a newcomer joins
1. the cluster that holds most of its neighbours from the previous run, if a graph is given;
2. the cluster that today's table of clusters gives it;
3. a new cluster of its own.

Nothing here depends on the salt, so experiments that share a layer place a newcomer alike.
"""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import DataType

from netexp_spark.graph.graph import Graph, TwoSidedGraph
from netexp_spark.graph.ids import has_text

BY_FRIENDS, BY_CLUSTERS, ALONE = WAYS = "with_friends", "as_in_clusters", "alone"


def place_newcomers(members: DataFrame, clusters: DataFrame, graph: Graph | None) -> DataFrame:
    """(id, cluster, way) for each node of `clusters` or `graph` that `members` lacks.

    Both tables have (id, cluster), with the same types. The graph's ids are cast to theirs.
    """
    id_type, cluster_type = (members.schema[name].dataType for name in ("id", "cluster"))
    listed = clusters.select("id", F.col("cluster").alias("listed"))
    if graph is None:
        known = listed.withColumn("friends", F.lit(None).cast(cluster_type))
    else:
        linked = graph.vertices.select(F.col("id").cast(id_type))
        everyone = linked.union(listed.select("id")).distinct()
        friends = _friends_cluster(members, graph, id_type)
        known = everyone.join(listed, "id", "left").join(friends, "id", "left")
    fresh = _fresh_cluster(F.col("id"))
    fresh = fresh.cast("string") if has_text(members, "cluster") else fresh
    way = F.when(F.col("friends").isNotNull(), BY_FRIENDS).when(
        F.col("listed").isNotNull(), BY_CLUSTERS
    )
    return known.join(members.select("id"), "id", "left_anti").select(
        "id",
        F.coalesce("friends", "listed", fresh).alias("cluster"),
        way.otherwise(ALONE).alias("way"),
    )


def _friends_cluster(members: DataFrame, graph: Graph, id_type: DataType) -> DataFrame:
    """(id, friends): the cluster that holds most of each newcomer's earlier neighbours.

    A new item's neighbours are users, and each of those counts for the cluster of most of its
    items.
    """
    friends = members.select("id", "cluster")
    if isinstance(graph, TwoSidedGraph):
        arcs = graph.edges.select(F.col("dst").cast(id_type), "src")
        friends = _commonest_cluster(arcs.select("src", "dst"), friends)
    else:
        edges = graph.edges.select(*(F.col(end).cast(id_type) for end in ("src", "dst")))
        arcs = edges.union(edges.select("dst", "src"))
    of_newcomers = arcs.toDF("id", "friend").join(members.select("id"), "id", "left_anti")
    return _commonest_cluster(of_newcomers, friends).toDF("id", "friends")


def _commonest_cluster(arcs: DataFrame, clusters: DataFrame) -> DataFrame:
    """(id, cluster) for the first end of the arcs, from the clusters of the second."""
    friends = arcs.toDF("id", "friend").join(clusters.toDF("friend", "cluster"), "friend", "inner")
    votes = friends.groupBy("id", "cluster").count()
    tie = F.sha2(F.concat_ws(":", F.col("id").cast("string"), F.col("cluster").cast("string")), 256)
    order = Window.partitionBy("id").orderBy(F.desc("count"), "tie")
    ranked = votes.withColumn("tie", tie).withColumn("place", F.row_number().over(order))
    return ranked.where("place = 1").select("id", "cluster")


def _fresh_cluster(node: Column) -> Column:
    """A negative number from the id's hash, so that it is the same on whichever day it joins."""
    digest = F.sha2(F.concat(F.lit("newcomer:"), node.cast("string")), 256)
    return -1 - F.conv(F.substring(digest, 1, 13), 16, 10).cast("long")
