"""ε-net clustering: centres at least ε hops apart, and every node with its nearest centre.

Source: Ugander, Karrer, Backstrom and Kleinberg (2013). The parallel form is from Nogueira,
Azevedo, Murai and Couto da Silva.

The sequential algorithm visits the nodes in a random order, and makes a centre of each that has no
centre within ε − 1 hops. A node's place in that order is its rank. An uncovered node with no
earlier uncovered node within ε − 1 hops is sure to become a centre, so a round on Pregel can find
all such nodes at once:

1. The uncovered nodes, as seeds, send their ranks ε − 1 hops.
2. Each seed that receives no smaller rank becomes a centre, and covers the nodes within ε − 1 hops.
3. When every node is covered, each joins its nearest centre. Ties go to the earlier one.

Where we depart from the papers:
- The parallel form takes a few seeds in each round, and so needs hundreds of rounds. We take every
  uncovered node unless --seeds-per-round is given. The answer is the sequential one either way.
- After each round we drop the part of the graph that can no longer matter. Once the rest is small,
  one task finishes it (`epsnet_local.py`).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.clustering.epsnet_local import find_centres, join_centres
from netexp_spark.clustering.result import Clustering
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.engine.frames import count_rows, materialise, release, to_driver
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.pregel import propagate, smallest_message
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints, offsets_of
from netexp_spark.runtime.hashing import random_ranks


@dataclass(frozen=True)
class Net:
    labels: Ints  # by node number; clusters are numbered in the order of their centres
    distances: Ints
    messages: list[int]  # one count for each round
    pregel_rounds: int

    def as_clustering(self) -> Clustering:
        details: dict[str, object] = {"pregel_rounds": self.pregel_rounds}
        return Clustering(self.labels, self.messages, details, self.distances)


def find_clusters(graph: Graph, settings: ClusterSettings) -> Clustering:
    return find_net(graph, settings).as_clustering()


def find_net(graph: Graph, settings: ClusterSettings) -> Net:
    return find_nets(graph, settings, [settings.epsilon])[0]


def find_nets(graph: Graph, settings: ClusterSettings, epsilons: Sequence[int]) -> list[Net]:
    """A net for each ε. If tasks can hold the whole graph, they make the nets side by side."""
    hops = [min(int(epsilon) - 1, graph.counts.nodes) for epsilon in epsilons]
    if not graph.fits(settings.local_limit):
        return [_find_net_on_pregel(graph, radius, settings) for radius in hops]
    seeds_per_round, seed = settings.most_seeds, settings.seed

    def find(task: int, held: Iterator[Block]) -> list[Net]:
        return [find_net_locally(next(held), hops[task], seeds_per_round, seed)]

    return graph.whole(len(hops)).map_parts(find).collect()


def _find_net_on_pregel(graph: Graph, hops: int, settings: ClusterSettings) -> Net:
    seeds_per_round, local_limit = settings.most_seeds, settings.local_limit
    seed = settings.seed
    all_nodes = materialise(
        graph.frame(lambda b: {"id": b.nodes, "rank": ranks(b, seed)}, "id int, rank long")
    )
    all_arcs = materialise(
        graph.frame(lambda b: {"src": b.sources, "dst": b.neighbours}, "src int, dst int")
    )
    nodes, arcs = all_nodes.withColumn("uncovered", F.lit(True)), all_arcs
    found, scratch = list[Ints](), list[DataFrame]()
    messages, in_one_task = list[int](), list[int]()
    while uncovered := count_rows(nodes.where("uncovered")):
        if local_limit and arcs.count() <= 2 * local_limit:
            centres, in_one_task = _finish_in_one_task(nodes, arcs, hops, seeds_per_round)
            found.append(centres)
            break
        progress.step(f"round {len(messages) + 1}, {uncovered:,} nodes uncovered")
        offered, electing = _propagate_smallest_rank(
            _with_seeds(nodes, seeds_per_round), arcs, hops
        )
        is_centre = F.col("uncovered") & (F.col("held") == F.col("rank"))
        covered, covering = _propagate_nearest(offered.withColumn("fresh", is_centre), arcs, hops)
        found.append(to_driver(covered.where("distance = 0").select("id"))["id"].to_numpy())
        messages.append(electing + covering)
        still_uncovered = (F.col("uncovered") & F.col("distance").isNull()).alias("uncovered")
        nodes, arcs = _shrink_graph(covered.select("id", "rank", still_uncovered), arcs, hops)
        release(offered, covered, *scratch)
        scratch = [nodes, arcs]

    progress.step("joining each node to its centre")
    labels, distances = _join_centres(all_nodes, all_arcs, np.concatenate(found), hops)
    release(all_nodes, all_arcs, *scratch)
    return Net(labels, distances, messages + in_one_task, len(messages))


def ranks(block: Block, seed: int) -> Ints:
    """Each node's place in the visiting order. It does not change when other nodes come or go."""
    return random_ranks(block.keys, seed, "epsnet")


def find_net_locally(whole: Block, hops: int, seeds_per_round: int | None, seed: int) -> Net:
    order = np.argsort(ranks(whole, seed))
    centres, messages = find_centres(whole.offsets, whole.neighbours, order, hops, seeds_per_round)
    return Net(*join_centres(whole.offsets, whole.neighbours, centres, hops), messages, 0)


def _with_seeds(nodes: DataFrame, seeds_per_round: int | None) -> DataFrame:
    """Mark this round's seeds as `fresh`, which is what makes a node send its message."""
    is_seed = F.col("uncovered")
    if seeds_per_round is not None:
        earliest = nodes.where("uncovered").orderBy("rank").limit(min(seeds_per_round, 2**31 - 1))
        is_seed &= F.col("rank") <= earliest.agg(F.max("rank")).collect()[0][0]
    return nodes.withColumn("fresh", is_seed)


def _propagate_smallest_rank(nodes: DataFrame, arcs: DataFrame, hops: int) -> tuple[DataFrame, int]:
    """Add the column `held`: the smallest rank among the fresh nodes within `hops`."""
    held = F.least("held", smallest_message())
    update = {"held": held, "fresh": ~held.eqNullSafe(F.col("held"))}
    start = nodes.withColumn("held", F.when(F.col("fresh"), F.col("rank")))
    return propagate(start, arcs, hops=hops, send="held", update=update)


def _propagate_nearest(nodes: DataFrame, arcs: DataFrame, hops: int) -> tuple[DataFrame, int]:
    """Add the columns `held` and `distance`: the nearest fresh node's rank, and how far it is."""
    arrives = F.col("held").isNull() & smallest_message().isNotNull()
    update = {
        "held": F.coalesce("held", smallest_message()),
        "distance": F.when(arrives, F.col("hop") + 1).otherwise(F.col("distance")),
        "hop": F.col("hop") + 1,
        "fresh": arrives,
    }
    fresh = F.col("fresh")
    start = {"held": F.when(fresh, F.col("rank")), "distance": F.when(fresh, 0), "hop": F.lit(0)}
    return propagate(nodes.withColumns(start), arcs, hops=hops, send="held", update=update)


def _shrink_graph(nodes: DataFrame, arcs: DataFrame, hops: int) -> tuple[DataFrame, DataFrame]:
    """Keep the uncovered nodes, and the paths of up to `hops` that could join two of them."""
    radius = (hops - 1) // 2
    near, scratch = nodes.withColumn("distance", F.when(F.col("uncovered"), 0)), []
    if radius:
        near, _ = _propagate_nearest(nodes.withColumn("fresh", F.col("uncovered")), arcs, radius)
        scratch.append(near)
    kept = arcs
    for end in ("src", "dst"):
        distances = near.select(F.col("id").alias(end), F.col("distance").alias(f"{end}_distance"))
        kept = kept.join(distances.dropna(), end, "left")
    # The arc's nearer end must be within the radius, so the other is at most one hop beyond it.
    kept = kept.fillna(radius + 1).where(F.col("src_distance") + 1 + F.col("dst_distance") <= hops)
    kept = materialise(kept.select("src", "dst"))
    between = nodes.where("not uncovered").join(kept.select(F.col("src").alias("id")), "id", "semi")
    remaining = materialise(nodes.where("uncovered").unionByName(between))
    release(*scratch)
    return remaining, kept


def _finish_in_one_task(
    nodes: DataFrame, arcs: DataFrame, hops: int, seeds_per_round: int | None
) -> tuple[Ints, list[int]]:
    def finish(rows: pa.Table) -> tuple[Ints, list[int]]:
        listed = rows.filter(rows["id"].is_valid()).sort_by("rank")
        linked = rows.filter(rows["src"].is_valid())
        ids = listed["id"].to_numpy()
        by_id = np.argsort(ids)
        src, dst = (by_id[np.searchsorted(ids[by_id], linked[end])] for end in ("src", "dst"))
        offsets = offsets_of(np.bincount(src, minlength=len(ids)))
        neighbours = dst[np.argsort(src)].astype(np.int32)
        uncovered = np.flatnonzero(listed["uncovered"])
        centres, messages = find_centres(offsets, neighbours, uncovered, hops, seeds_per_round)
        return ids[centres], messages

    together = nodes.unionByName(arcs, allowMissingColumns=True)
    return engine_of(nodes).to_parts(together, F.lit(0), 1).map(finish).collect()[0]


def _join_centres(nodes: DataFrame, arcs: DataFrame, centres: Ints, hops: int) -> tuple[Ints, Ints]:
    """Each node's cluster and its distance from that cluster's centre, by node number."""
    marks = engine_of(nodes).from_driver(pa.table({"id": centres}))
    start = nodes.join(marks.withColumn("fresh", F.lit(True)), "id", "left").fillna(False)
    joined, _ = _propagate_nearest(start, arcs, hops)
    table = to_driver(joined.select("id", "held", "distance")).sort_by("id")
    release(joined)
    _, labels = np.unique(table["held"].to_numpy(), return_inverse=True)
    return labels.astype(np.int32), table["distance"].to_numpy()
