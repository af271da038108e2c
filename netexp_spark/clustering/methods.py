"""`cluster`: one entry to every clustering method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.clustering import restream_job
from netexp_spark.clustering.epsnet import epsilon_net
from netexp_spark.clustering.recipe import DEFAULT_METHOD, Recipe
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError, require_whole
from netexp_spark.runtime.memory import driver_budget, require_driver_room, result_limit

_NODES_PER_DEFAULT_CLUSTER = 20

# Bytes for each node on the driver: once for working arrays, and for each clustering in a batch.
_WORKING_BYTES, _COLLECTED_BYTES, _BYTES_PER_CLUSTERING = 64, 20, 16


@dataclass(frozen=True)
class Clustering:
    labels: Ints  # by node number, from 0 without gaps
    messages: list[int] = field(default_factory=list)  # for each round or pass
    details: dict[str, int] = field(default_factory=dict)
    distances: Ints | None = None  # in an ε-net, from each node to its centre

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.labels)

    def table(self, graph: Graph) -> DataFrame:
        """(id, cluster), and for an ε-net also (centre, distance)."""
        if self.distances is None:
            return graph.node_table({"cluster": self.labels})
        is_centre = self.distances == 0
        centres = graph.codes()[is_centre][np.argsort(self.labels[is_centre])]
        values = {
            "cluster": self.labels,
            "centre": centres[self.labels],
            "distance": self.distances,
        }
        return graph.codebook.decode(graph.node_table(values), "centre")


def cluster(
    graph: Graph,
    *,
    method: str = DEFAULT_METHOD,
    k: int | None = None,
    epsilon: int | None = None,
    seeds_per_round: int | None = None,
    alpha: float | None = None,
    passes: int | None = None,
    workers: int | None = None,
    imbalance: float | None = None,
    local_limit: int = DEFAULT_LOCAL_LIMIT,
    seed: int = 0,
) -> DataFrame:
    """Cut the graph into clusters. Returns (id, cluster); ε-net adds (centre, distance).

    `epsnet` takes `epsilon` and `seeds_per_round`. `nomas`, `fennel` and `ldg` take the rest.
    At or below `local_limit` edges one task finishes the work, with the same result.
    """
    recipe = Recipe(method, k, epsilon, seeds_per_round, alpha, passes, workers, imbalance)
    return make_clustering(graph, recipe, local_limit=local_limit, seed=seed).table(graph)


def make_clustering(graph: Graph, recipe: Recipe, *, local_limit: int, seed: int) -> Clustering:
    return make_clusterings(graph, [recipe], local_limit=local_limit, seed=seed)[0]


def make_clusterings(
    graph: Graph, recipes: Sequence[Recipe], *, local_limit: int, seed: int
) -> list[Clustering]:
    """Make a batch from `in_batches`, in which restreaming recipes share their passes."""
    require_whole("--local-limit", local_limit, least=0)
    require_whole("--seed", seed, least=-(2**63))
    nodes = graph.counts.nodes
    require_driver_room(
        graph.spark,
        f"Clustering {nodes:,} nodes",
        held=nodes * (_WORKING_BYTES + _BYTES_PER_CLUSTERING),
        collected=nodes * _COLLECTED_BYTES,
    )
    first = recipes[0]
    if first.method == "epsnet":
        net = epsilon_net(
            graph,
            epsilon=int(first.epsilon or 3),
            seeds_per_round=first.seeds_per_round,
            local_limit=local_limit,
            seed=seed,
        )
        return [
            Clustering(
                net.labels, net.messages, {"pregel_rounds": net.pregel_rounds}, net.distances
            )
        ]
    schedule = restream_job.schedule_for(
        graph, passes=first.passes, workers=first.workers, seed=seed
    )
    plans = [
        restream_job.plan_for(
            recipe.method,
            _cluster_count(recipe, nodes),
            nodes=nodes,
            edges=graph.counts.edges,
            workers=schedule.workers,
            mean_weight=graph.mean_weight,
            alpha=recipe.alpha,
            imbalance=recipe.imbalance,
        )
        for recipe in recipes
    ]
    streamed = restream_job.restream(graph, plans, schedule, in_one_task=graph.fits(local_limit))
    # In each pass, every node's label goes to every worker but its own.
    messages = [nodes * (schedule.workers - 1)] * schedule.passes
    return [Clustering(labels, messages, {"workers": schedule.workers}) for labels in streamed]


def in_batches(graph: Graph, recipes: Sequence[Recipe]) -> Iterator[list[Recipe]]:
    """Group the recipes that can share their passes, as far as the driver has room for labels."""
    nodes = graph.counts.nodes
    room = min(driver_budget() - nodes * _WORKING_BYTES, result_limit(graph.spark))
    most = max(1, room // (nodes * _BYTES_PER_CLUSTERING))
    sharing: dict[tuple[int | None, int | None], list[Recipe]] = {}
    for recipe in recipes:
        if recipe.method == "epsnet":
            yield [recipe]
        else:
            sharing.setdefault((recipe.passes, recipe.workers), []).append(recipe)
    for group in sharing.values():
        yield from (group[start : start + most] for start in range(0, len(group), most))


def _cluster_count(recipe: Recipe, nodes: int) -> int:
    if recipe.k is None:
        return min(100, max(min(2, nodes), nodes // _NODES_PER_DEFAULT_CLUSTER))
    if recipe.k > nodes:
        raise InputError(
            f"-k is {recipe.k}, but the graph has only {nodes} nodes. "
            f"Ask for at most {nodes} clusters."
        )
    return int(recipe.k)
