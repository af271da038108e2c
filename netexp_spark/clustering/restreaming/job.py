"""Restreaming on an engine. The blocks stay where they are, and labels go through the driver."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from netexp_spark.clustering.balance import rebalance
from netexp_spark.clustering.restreaming.ghosts import GhostedBlock
from netexp_spark.clustering.restreaming.passes import (
    Exchange,
    Moves,
    advance,
    run_locally,
    run_passes,
    workers_of,
)
from netexp_spark.clustering.restreaming.plan import StreamPlan
from netexp_spark.clustering.result import Clustering
from netexp_spark.engine.shards import Shards
from netexp_spark.graph import limits
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.lookup import map_with_values
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints


def restream(graph: Graph, plans: Sequence[StreamPlan]) -> list[Clustering]:
    """A clustering for each plan. They share each pass over the graph, so have one schedule."""
    schedule = plans[0].schedule
    run = _run_in_single_tasks if graph.fits(plans[0].settings.local_limit) else _run_distributed
    # In each pass, every node's label goes to every worker but its own.
    messages = [schedule.nodes * (schedule.workers - 1)] * schedule.passes
    return [
        Clustering(
            rebalance(graph.each, labels, plan.k, plan.capacity),
            messages,
            {"workers": schedule.workers},
        )
        for plan, labels in zip(plans, run(graph, plans), strict=True)
    ]


def _run_in_single_tasks(graph: Graph, plans: Sequence[StreamPlan]) -> list[Ints]:
    """Each task gets the whole graph, and a share of the plans."""
    cores = graph.engine.cores
    tasks = len(plans) if len(plans) < 2 * cores else cores  # a few plans cannot be shared evenly
    threads = graph.engine.threads_for(tasks)

    def run_share(task: int, held: Iterator[Block]) -> Iterator[tuple[int, Ints]]:
        labels = run_locally(next(held), plans[task::tasks], threads)
        return zip(range(task, len(plans), tasks), labels, strict=True)

    done = dict(graph.whole(tasks).map_parts(run_share).collect())
    return [done[index] for index in range(len(plans))]


def _run_distributed(graph: Graph, plans: Sequence[StreamPlan]) -> list[Ints]:
    """Each task holds some of the workers, and every exchange is a round of tasks."""
    schedule = plans[0].schedule
    tasks = min(schedule.workers, graph.blocks.parts)
    bounds = [schedule.first_node(task * schedule.workers // tasks) for task in range(tasks + 1)]
    is_broadcast = schedule.nodes <= limits.MOST_BROADCAST
    prepare = workers_of if is_broadcast else GhostedBlock.of
    workers: Shards[Any] = graph.recut(bounds).map(lambda block: prepare(block, plans))
    workers.keep()

    def advance_all(exchange: Exchange) -> list[Moves]:
        progress.step(f"pass {exchange.pass_number + 1} of {schedule.passes}")
        if not is_broadcast:
            work = partial(GhostedBlock.advance, plans=plans, exchange=replace(exchange, labels=[]))
            with map_with_values(workers, bounds, exchange.labels, work) as moves:
                return moves.flat_map(iter).collect()
        shared = graph.engine.share(exchange)
        try:
            return workers.flat_map(lambda held: advance(held, plans, shared.value)).collect()
        finally:
            shared.destroy()

    try:
        return run_passes(plans, advance_all)
    finally:
        workers.release()
