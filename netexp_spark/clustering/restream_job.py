"""Restreaming a graph: cached adjacency blocks stay put, and labels go through the driver."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from netexp_spark.clustering.balance import balanced, capacity_for
from netexp_spark.clustering.crew import Crew
from netexp_spark.clustering.passes import (
    Exchange,
    Moves,
    Plan,
    Schedule,
    advance,
    run_alone,
    run_passes,
    workers_of,
)
from netexp_spark.clustering.restream import FENNEL, LDG, NOMAS
from netexp_spark.engine.shards import Shards
from netexp_spark.graph import limits
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.lookup import looked_up
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints

METHODS = {"nomas": NOMAS, "fennel": FENNEL, "ldg": LDG}
DEFAULT_PASSES = 10
_EDGES_PER_WORKER = 2_000_000


def plan_for(
    method: str,
    k: int,
    *,
    nodes: int,
    edges: int,
    workers: int,
    mean_weight: float = 1.0,
    alpha: float | None = None,
    imbalance: float | None = None,
) -> Plan:
    if method == "nomas":  # as published, its penalty alone keeps the balance
        capacity = math.inf if imbalance is None else capacity_for(nodes, k, imbalance)
        exponent = 2.0 if alpha is None else float(alpha)
        return Plan(NOMAS, k, float(capacity), exponent, exponent)
    capacity = capacity_for(nodes, k, imbalance)
    first = max(1, edges) * k / nodes**2
    last = max(1.0, first)
    if workers > 1:
        # A worker counts its move `workers` times; that must not outweigh half a node's neighbours.
        last = min(last, max(1, edges) / nodes / workers)
    last = last if alpha is None else float(alpha)
    return Plan(
        METHODS[method], k, float(capacity), min(first, last) * mean_weight, last * mean_weight
    )


def schedule_for(graph: Graph, *, passes: int | None, workers: int | None, seed: int) -> Schedule:
    """Workers set the result, so their default number follows the graph and never the machines."""
    nodes = graph.counts.nodes
    workers = workers or max(1, math.ceil(graph.counts.edges / _EDGES_PER_WORKER))
    return Schedule(nodes, int(passes or DEFAULT_PASSES), min(int(workers), nodes), seed)


def restream(
    graph: Graph, plans: Sequence[Plan], schedule: Schedule, *, in_one_task: bool
) -> list[Ints]:
    """Every plan's labels, by node number. The plans share each pass over the graph."""
    run = _each_in_one_task if in_one_task else _in_step
    return [
        balanced(graph.each, labels, plan.k, plan.capacity)
        for plan, labels in zip(plans, run(graph, plans, schedule), strict=True)
    ]


def _each_in_one_task(graph: Graph, plans: Sequence[Plan], schedule: Schedule) -> list[Ints]:
    cores = graph.engine.cores
    tasks = len(plans) if len(plans) < 2 * cores else cores  # a few plans cannot be shared evenly

    def share(task: int, held: Iterator[Block]) -> Iterator[tuple[int, Ints]]:
        labels = run_alone(next(held), plans[task::tasks], schedule)
        return zip(range(task, len(plans), tasks), labels, strict=True)

    done = dict(graph.whole(tasks).map_parts(share).collect())
    return [done[index] for index in range(len(plans))]


def _in_step(graph: Graph, plans: Sequence[Plan], schedule: Schedule) -> list[Ints]:
    tasks = min(schedule.workers, graph.blocks.parts)
    bounds = [schedule.first_node(task * schedule.workers // tasks) for task in range(tasks + 1)]
    is_broadcast = schedule.nodes <= limits.MOST_BROADCAST
    team_of = workers_of if is_broadcast else Crew.of
    teams: Shards[Any] = graph.recut(bounds).map(lambda block: team_of(block, plans, schedule))
    teams.keep()

    def advance_all(exchange: Exchange) -> list[Moves]:
        progress.step(f"pass {exchange.pass_number + 1} of {schedule.passes}")
        if not is_broadcast:
            bare = replace(exchange, labels=[])
            work = partial(Crew.advance, plans=plans, schedule=schedule, exchange=bare)
            with looked_up(teams, bounds, exchange.labels, work) as moves:
                return moves.flat_map(iter).collect()
        told = graph.engine.share(exchange)
        try:
            return teams.flat_map(lambda team: advance(team, plans, schedule, told.value)).collect()
        finally:
            told.destroy()

    try:
        return run_passes(plans, schedule, advance_all)
    finally:
        teams.release()
