"""From a switchback's nodes and dated rows to its spells, on the executors.

A spell is a group of one cluster's nodes in one period. To the rest of the analysis it is a node:
it has an id and an arm, and its rows are combined as a node's are.
"""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows, materialise, release, to_driver
from netexp_spark.engine.session import engine_of
from netexp_spark.experiment.estimation.lags import Groups, Switchback
from netexp_spark.experiment.periods import SECONDS
from netexp_spark.experiment.plan.timetable import Timetable
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import id_column, join_on_id, require_same_nodes
from netexp_spark.graph.kind import UNDIRECTED
from netexp_spark.runtime.arrays import Ints, places_within

_MOST_SPELLS, _MOST_GROUPS = 400_000, 4000
_ONE = 2**30  # shares are added up as whole numbers, so that their order cannot matter
_NONE = -1  # in place of a cluster's number


def group_nodes(
    members: DataFrame, labels: pa.Array, blocks: Ints, graph: Graph | None, periods: int
) -> tuple[DataFrame, Groups]:
    """(id, group), and the groups. `members` is (id, cluster), and `labels` numbers its clusters.

    A group's nodes border most on the same cluster of another block. If that makes too many spells,
    each cluster's smallest groups join its nodes that border on none.
    """
    count = len(labels)
    numbers = _broadcast(members, label=labels.cast(pa.string()), home=np.arange(count))
    members = members.select("id", F.col("cluster").cast("string").alias("label"))
    members = members.join(numbers, "label", "inner").select("id", "home")
    if graph is None:
        homes, nodes = _collect(members.groupBy("home").count())
        groups = Groups(np.arange(count), 1.0 * nodes[np.argsort(homes)], np.zeros((count, count)))
        return members.toDF("id", "group"), groups
    shares = materialise(_find_shares(members, graph))
    led = materialise(members.join(_find_leads(shares, blocks), "id", "left").fillna(_NONE, "lead"))
    homes, leads, sizes = _collect(led.groupBy("home", "lead").count())
    room = max(1, min(_MOST_GROUPS, _MOST_SPELLS // periods) // count)
    kinds = homes * (count + 1) + _keep_largest(homes, leads, sizes, room - 1) + 1
    _, firsts, group_of = np.unique(kinds, return_index=True, return_inverse=True)
    named = _broadcast(members, home=homes, lead=leads, group=group_of)
    grouped = materialise(led.join(named, ["home", "lead"], "inner").select("id", "group"))
    by_group = shares.join(grouped, "id", "inner").groupBy("group", "other").agg(F.sum("share"))
    (rows, others, totals), linked = _collect(by_group), count_rows(shares.select("id").distinct())
    release(shares, led)
    found, total = np.zeros((len(firsts), count + 1)), int(sizes.sum())
    found[rows, others] = totals / _ONE  # the last column has the neighbours without a cluster
    found[np.arange(len(firsts)), homes[firsts]] = 0
    nodes, leakage = np.bincount(group_of, sizes), float(found.sum() / total)
    return grouped, Groups(homes[firsts], nodes * 1.0, found[:, :-1], leakage, 1 - linked / total)


def name_spells(
    rows: DataFrame, grouped: DataFrame, timetable: Timetable, periods: range
) -> DataFrame:
    """The rows of the groups' nodes in those periods, each with its spell as its id."""
    place = F.floor((F.col(SECONDS) - timetable.begins(periods.start)) / timetable.seconds)
    rows = rows.withColumn("id", id_column(rows, "id")).where(place.between(0, len(periods) - 1))
    rows = join_on_id(rows, grouped.toDF("id", "_group"), "inner")
    return rows.withColumn("id", F.col("_group") * len(periods) + place).drop("_group", SECONDS)


def list_spells(switchback: Switchback, arms: list[str]) -> pa.Table:
    """(id, arm)"""
    treated = switchback.schedule.treated[switchback.groups.clusters][:, switchback.periods]
    names = pa.array(arms).take(treated.ravel().astype(np.int8))
    return pa.table({"id": np.arange(switchback.spells), "arm": names})


def _find_shares(members: DataFrame, graph: Graph) -> DataFrame:
    """(id, home, other, share): how much of a node's weight leads to each cluster."""
    shared = count_rows(join_on_id(members, graph.vertices, "semi"))
    listed, arcs, weight = count_rows(members), graph.edges, F.lit(1)
    require_same_nodes("clusters", shared=shared, listed=listed, nodes=graph.counts.nodes)
    if graph.weighted:
        heaviest = arcs.agg(F.max("weight")).collect()[0][0] or 1.0
        weight = F.ceil(F.col("weight") / heaviest * _ONE)
    arcs = arcs.select("src", "dst", weight.cast("long").alias("weight")).where("weight > 0")
    if graph.kind.name == UNDIRECTED:
        arcs = arcs.union(arcs.select("dst", "src", "weight"))
    arcs = join_on_id(arcs.toDF("src", "id", "weight"), members.toDF("id", "other"), "left")
    by_cluster = arcs.fillna(_NONE, "other").groupBy(F.col("src").alias("id"), "other")
    weights = by_cluster.agg(F.sum("weight").alias("weight"))
    share = F.col("weight") / F.sum("weight").over(Window.partitionBy("id"))
    shares = weights.select("id", "other", F.ceil(share * _ONE).cast("long").alias("share"))
    shares = join_on_id(members, shares, "inner")
    return shares.withColumn("id", F.col("id").cast(members.schema["id"].dataType))


def _find_leads(shares: DataFrame, blocks: Ints) -> DataFrame:
    """(id, lead): of the clusters in other blocks, the one with most of the node's weight."""
    numbers = np.arange(len(blocks))
    shares = shares.join(_broadcast(shares, home=numbers, block=blocks), "home", "inner")
    shares = shares.join(_broadcast(shares, other=numbers, theirs=blocks), "other", "inner")
    best = F.max(F.col("share") * len(blocks) + F.col("other")) % len(blocks)
    return shares.where("block != theirs").groupBy("id").agg(best.alias("lead"))


def _keep_largest(homes: Ints, leads: Ints, sizes: Ints, count: int) -> Ints:
    """The leads, with none for all but the `count` largest of each home."""
    return np.where(places_within(homes, leads == _NONE, -sizes, leads) < count, leads, _NONE)


def _broadcast(beside: DataFrame, **columns: object) -> DataFrame:
    return F.broadcast(engine_of(beside).from_driver(pa.table(columns)))


def _collect(table: DataFrame) -> list[Ints]:
    return [column.to_numpy().astype(np.int64) for column in to_driver(table).columns]
