"""The passes of restreaming: logical workers stream their own nodes and exchange labels.

The same schedule runs inside one task or with a round of tasks for each exchange, and gives the
same labels.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from netexp_spark.clustering.restream import FENNEL, NOMAS, UNPLACED, stream
from netexp_spark.clustering.stream_order import stream_order
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.hashing import seeded

EXCHANGES_PER_PASS = 4
_PASSES_AT_CAPACITY = 3


@dataclass(frozen=True)
class Schedule:
    """What all the clusterings that are streamed together have in common."""

    nodes: int
    passes: int
    workers: int
    seed: int

    @property
    def exchanges(self) -> int:
        return EXCHANGES_PER_PASS if self.workers > 1 else 1

    def first_node(self, worker: int) -> int:
        return worker * self.nodes // self.workers


@dataclass(frozen=True)
class Plan:
    """One clustering to make. α changes geometrically from the first pass to the last."""

    method: int
    k: int
    capacity: float
    first_alpha: float
    last_alpha: float

    def alpha_in(self, number: int, passes: int) -> float:
        if self.first_alpha == self.last_alpha:
            return self.last_alpha
        return self.first_alpha * (self.last_alpha / self.first_alpha) ** (
            number / max(1, passes - 1)
        )

    def capacity_in(self, number: int, passes: int) -> float:
        """FENNEL's clusters start every pass full, so its cap starts doubled, to let nodes move."""
        loose_passes = passes - _PASSES_AT_CAPACITY
        if self.method != FENNEL or number >= loose_passes:
            return self.capacity
        return self.capacity * (2 - number / loose_passes)


@dataclass(frozen=True)
class Worker:
    index: int
    block: Block
    orders: dict[int, Ints]  # by method


@dataclass(frozen=True)
class Exchange:
    """What the workers are told: every plan's labels and sizes, and where the schedule stands."""

    pass_number: int
    part: int
    labels: list[Ints]
    sizes: list[Ints]


Moves = tuple[int, Ints, Ints]  # a plan's index, the nodes streamed, and their new labels


def workers_of(
    block: Block, plans: Sequence[Plan], schedule: Schedule, *, shift: int = 0, known: int = 0
) -> list[Worker]:
    """The workers whose nodes are in the block, which must not split any of them.

    A block may be numbered `shift` lower than in the graph, among only `known` nodes.
    """
    workers, methods, known = [], {plan.method for plan in plans}, known or schedule.nodes
    for index in range(schedule.workers):
        own = block.part(schedule.first_node(index) - shift, schedule.first_node(index + 1) - shift)
        if len(own.keys):
            orders = {m: stream_order(own, m, known, schedule.seed, shift) for m in methods}
            workers.append(Worker(index, own, orders))
    return workers


def run_passes(
    plans: Sequence[Plan], schedule: Schedule, advance_all: Callable[[Exchange], Iterable[Moves]]
) -> list[Ints]:
    """Each plan's labels. `advance_all` calls `advance` for every worker, wherever it is."""
    labels = [_first_labels(plan, schedule) for plan in plans]
    sizes = [np.zeros(plan.k, np.int64) for plan in plans]
    for pass_number in range(schedule.passes):
        for plan, counted in zip(plans, sizes, strict=True):
            if plan.method != FENNEL:
                counted[:] = 0
        for part in range(schedule.exchanges):
            for index, nodes, moved in list(
                advance_all(Exchange(pass_number, part, labels, sizes))
            ):
                plan = plans[index]
                if plan.method == FENNEL and pass_number > 0:
                    sizes[index] -= np.bincount(labels[index][nodes], minlength=plan.k)
                sizes[index] += np.bincount(moved, minlength=plan.k)
                labels[index][nodes] = moved
    return labels


def advance(
    workers: Sequence[Worker], plans: Sequence[Plan], schedule: Schedule, exchange: Exchange
) -> Iterator[Moves]:
    """Stream the next part of each worker's nodes. No worker sees another's new labels."""
    for index, plan in enumerate(plans):
        agreed = exchange.labels[index]
        labels = agreed.copy()
        for worker in workers:
            block = worker.block
            nodes = np.array_split(worker.orders[plan.method], schedule.exchanges)[exchange.part]
            stream(
                block.first,
                block.offsets,
                block.neighbours,
                block.weights,
                nodes,
                labels,
                exchange.sizes[index].astype(np.float64),
                plan.method,
                plan.alpha_in(exchange.pass_number, schedule.passes),
                plan.capacity_in(exchange.pass_number, schedule.passes),
                schedule.workers,
                worker.index,
            )
            yield index, nodes, labels[nodes]
            labels[nodes] = agreed[nodes]


def run_alone(whole: Block, plans: Sequence[Plan], schedule: Schedule) -> list[Ints]:
    """Play every worker in turn, on a graph that fits in one task."""
    workers = workers_of(whole, plans, schedule)
    return run_passes(plans, schedule, lambda told: advance(workers, plans, schedule, told))


def _first_labels(plan: Plan, schedule: Schedule) -> Ints:
    labels = np.full(schedule.nodes, UNPLACED, np.int32)
    if plan.method == NOMAS:
        ranks = seeded(np.arange(schedule.nodes), schedule.seed, "first members")
        chosen = ranks <= np.partition(ranks, plan.k - 1)[plan.k - 1]
        labels[chosen] = np.arange(plan.k)
    return labels
