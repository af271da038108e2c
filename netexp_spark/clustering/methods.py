"""`cluster`: one entry to every clustering method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.clustering import restream_job
from netexp_spark.clustering.epsnet import epsilon_net
from netexp_spark.clustering.multilevel.job import Partitioning
from netexp_spark.clustering.multilevel.loads import goal_for, loads_of
from netexp_spark.clustering.multilevel.previous import Previous
from netexp_spark.clustering.recipe import DEFAULT_METHOD, Recipe, require_enough_nodes
from netexp_spark.engine.foreign import AnyTable, as_frame
from netexp_spark.engine.frames import column
from netexp_spark.engine.memory import require_driver_room
from netexp_spark.graph.graph import AnyGraph, Graph, as_graph
from netexp_spark.graph.ids import require_columns
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError, require_whole
from netexp_spark.runtime.machine import driver_budget

_NODES_PER_DEFAULT_CLUSTER = 20

# Bytes for each node on the driver: once for working arrays, and for each clustering in a batch.
_WORKING_BYTES, _COLLECTED_BYTES, _BYTES_PER_CLUSTERING = 64, 20, 16


@dataclass(frozen=True)
class Clustering:
    labels: Ints  # by node number, from 0 without gaps
    messages: list[int] = field(default_factory=list)  # for each round or pass
    details: dict[str, object] = field(default_factory=dict)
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
    graph: AnyGraph,
    *,
    method: str = DEFAULT_METHOD,
    k: int | None = None,
    epsilon: int | None = None,
    seeds_per_round: int | None = None,
    alpha: float | None = None,
    passes: int | None = None,
    workers: int | None = None,
    imbalance: float | None = None,
    objective: str | None = None,
    nodes: AnyTable | None = None,
    node_weight: str | None = None,
    previous: AnyTable | None = None,
    local_limit: int = DEFAULT_LOCAL_LIMIT,
    seed: int = 0,
) -> DataFrame:
    """Cut the graph into clusters. Returns (id, cluster); ε-net adds (centre, distance).

    For `multilevel`, `node_weight` names a column of `nodes` to balance on, and `previous` is a
    table of (id, cluster) to start from. At or below `local_limit` edges, one task finishes.
    """
    graph = as_graph(graph)
    nodes = as_frame(nodes, "nodes", graph.spark)
    previous = as_frame(previous, "previous", graph.spark)
    recipe = Recipe(
        method, k, epsilon, seeds_per_round, alpha, passes, workers, imbalance, objective
    )
    weights = None
    if node_weight is not None:
        if nodes is None:
            raise InputError("node_weight names a column of `nodes`. Give that table too.")
        require_columns(nodes, "id", node_weight)
        weights = nodes.select("id", column(node_weight).alias("weight"))
    made = make_clustering(
        graph, recipe, weights=weights, previous=previous, local_limit=local_limit, seed=seed
    )
    return made.table(graph)


def make_clustering(
    graph: Graph,
    recipe: Recipe,
    *,
    weights: DataFrame | None = None,
    previous: DataFrame | None = None,
    local_limit: int,
    seed: int,
) -> Clustering:
    """`weights` has (id, weight)."""
    for option, table in (("node_weight", weights), ("previous", previous)):
        if table is not None:
            recipe.require_use_for(option)
    if weights is None and previous is None:
        return make_clusterings(graph, [recipe], local_limit=local_limit, seed=seed)[0]
    _require_room(graph, local_limit, seed)
    loads = None if weights is None else loads_of(graph, weights)
    earlier = None if previous is None else Previous.of(graph, previous, recipe.k)
    k = earlier.k if earlier else _cluster_count(recipe, graph.counts.nodes)
    goal = goal_for(graph, k, recipe.imbalance, loads)
    job = Partitioning(graph, recipe.objective, loads, local_limit, seed)
    labels = job.refreshed(goal, earlier.anchors) if earlier else job.fresh([goal])[0]
    details: dict[str, object] = {"previous": earlier.changes(labels)} if earlier else {}
    if loads is not None:
        details["max_weight_load"] = float(np.bincount(labels, loads).max() * k / loads.sum())
    return Clustering(labels, details=details)


def make_clusterings(
    graph: Graph, recipes: Sequence[Recipe], *, local_limit: int, seed: int
) -> list[Clustering]:
    """Make a batch from `in_batches`, in which the recipes share their passes or levels."""
    _require_room(graph, local_limit, seed)
    nodes, first = graph.counts.nodes, recipes[0]
    if first.method == "multilevel":
        goals = [goal_for(graph, _cluster_count(r, nodes), r.imbalance, None) for r in recipes]
        job = Partitioning(graph, first.objective, None, local_limit, seed)
        return list(map(Clustering, job.fresh(goals)))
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
    """Group the recipes that can share work, as far as the driver has room for labels."""
    nodes = graph.counts.nodes
    room = min(driver_budget() - nodes * _WORKING_BYTES, graph.engine.result_limit)
    most = max(1, room // (nodes * _BYTES_PER_CLUSTERING))
    sharing: dict[object, list[Recipe]] = {}
    for recipe in recipes:
        if recipe.method == "epsnet":
            yield [recipe]
        else:
            shared = recipe.method == "multilevel", recipe.objective, recipe.passes, recipe.workers
            sharing.setdefault(shared, []).append(recipe)
    for group in sharing.values():
        yield from (group[start : start + most] for start in range(0, len(group), most))


def _require_room(graph: Graph, local_limit: int, seed: int) -> None:
    require_whole("--local-limit", local_limit, least=0)
    require_whole("--seed", seed, least=-(2**63))
    nodes = graph.counts.nodes
    require_driver_room(
        graph.engine,
        f"Clustering {nodes:,} nodes",
        held=nodes * (_WORKING_BYTES + _BYTES_PER_CLUSTERING),
        collected=nodes * _COLLECTED_BYTES,
    )


def _cluster_count(recipe: Recipe, nodes: int) -> int:
    if recipe.k is None:
        return min(100, max(min(2, nodes), nodes // _NODES_PER_DEFAULT_CLUSTER))
    require_enough_nodes(recipe.k, nodes)
    return int(recipe.k)
