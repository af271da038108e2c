"""The passes of restreaming. Logical workers stream their own nodes, and exchange their labels.

The same schedule runs inside one task, or with a round of tasks for each exchange. Both give the
same labels.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from netexp_spark.clustering.restreaming.plan import StreamPlan
from netexp_spark.clustering.restreaming.stream import Rules, compile_stream
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints, even_bounds
from netexp_spark.runtime.hashing import random_ranks
from netexp_spark.runtime.threads import map_on_threads

Moves = tuple[int, Ints, Ints]  # a plan's index, the nodes streamed, and their new labels


@dataclass(frozen=True)
class Worker:
    index: int
    block: Block  # its own nodes
    orders: dict[type[StreamPlan], Ints]  # the order in which each method visits them


@dataclass(frozen=True)
class Exchange:
    """What the workers are sent: how far the schedule has come, and each plan's state."""

    pass_number: int
    part: int  # of that pass
    labels: list[Ints]
    sizes: list[Ints]


def run_passes(
    plans: Sequence[StreamPlan], advance_all: Callable[[Exchange], Iterable[Moves]]
) -> list[Ints]:
    """Each plan's labels. `advance_all` calls `advance` for every worker, wherever it is."""
    schedule = plans[0].schedule
    labels = [plan.first_labels() for plan in plans]
    sizes = [np.zeros(plan.k, np.int64) for plan in plans]
    for pass_number in range(schedule.passes):
        for plan, counted in zip(plans, sizes, strict=True):
            if not plan.keeps_sizes:
                counted[:] = 0
        for part in range(schedule.exchanges):
            exchange = Exchange(pass_number, part, labels, sizes)
            for index, nodes, moved in list(advance_all(exchange)):
                plan = plans[index]
                if plan.keeps_sizes and pass_number > 0:
                    sizes[index] -= np.bincount(labels[index][nodes], minlength=plan.k)
                sizes[index] += np.bincount(moved, minlength=plan.k)
                labels[index][nodes] = moved
    return labels


def advance(
    workers: Sequence[Worker], plans: Sequence[StreamPlan], exchange: Exchange
) -> Iterator[Moves]:
    """Stream the next part of each worker's nodes. No worker sees another's new labels."""
    for index, plan in enumerate(plans):
        stream, schedule = compile_stream(plan.score), plan.schedule
        alpha, capacity = (
            plan.alpha_in(exchange.pass_number),
            plan.capacity_in(exchange.pass_number),
        )
        agreed = exchange.labels[index]
        labels = agreed.copy()
        for worker in workers:
            nodes = np.array_split(worker.orders[type(plan)], schedule.exchanges)[exchange.part]
            rules = Rules(alpha, capacity, plan.keeps_sizes, schedule.workers, worker.index)
            sizes = exchange.sizes[index].astype(np.float64)
            stream(worker.block.adjacency, nodes, labels, sizes, rules)
            yield index, nodes, labels[nodes]
            labels[nodes] = agreed[nodes]


def run_locally(whole: Block, plans: Sequence[StreamPlan], threads: int = 1) -> list[Ints]:
    """Run every worker on a graph that fits in one task. Each thread has some of them."""
    schedule = plans[0].schedule
    bounds = map(schedule.first_node, even_bounds(schedule.workers, threads))
    parts = [whole.part(first, end) for first, end in pairwise(bounds)]
    shares = map_on_threads(lambda part: workers_of(part, plans), parts)

    def advance_all(exchange: Exchange) -> Iterable[Moves]:
        return chain(*map_on_threads(lambda share: list(advance(share, plans, exchange)), shares))

    return run_passes(plans, advance_all)


def workers_of(
    block: Block, plans: Sequence[StreamPlan], *, shift: int = 0, known: int = 0
) -> list[Worker]:
    """The workers whose nodes are in the block. No worker's nodes may straddle its edge.

    A `GhostedBlock` numbers its nodes `shift` lower than the graph does, and knows of only `known`.
    """
    schedule, workers = plans[0].schedule, []
    methods, known = {type(plan) for plan in plans}, known or schedule.nodes
    for index in range(schedule.workers):
        part = block.part(
            schedule.first_node(index) - shift, schedule.first_node(index + 1) - shift
        )
        if len(part.keys):
            ranks = random_ranks(part.nodes + shift, schedule.seed, "stream order")
            shuffled = np.argsort(ranks).astype(np.int32)
            workers.append(
                Worker(index, part, {m: m.order(part, shuffled, known) for m in methods})
            )
    return workers
