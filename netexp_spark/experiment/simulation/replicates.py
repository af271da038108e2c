"""Running many simulated experiments, or replicates, on one clustering.

The graph is regrouped into blocks of whole clusters, and each task runs a batch of replicates on
one block. If there are fewer blocks than cores, each is copied, and the copies share the
replicates. A single block needs one job for a batch. Several need a job for each of the estimators'
two passes.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import TypeVar

import numpy as np

from netexp_spark.engine.shards import Shards, Shared
from netexp_spark.experiment.assignment.mechanism import Mechanism
from netexp_spark.experiment.estimation.corrected_sums import Sums, add_sums
from netexp_spark.experiment.estimation.estimators import Fits, Totals
from netexp_spark.experiment.estimation.sample import Sample
from netexp_spark.experiment.exposure import UnitNeighbours, shares_by_unit
from netexp_spark.experiment.simulation.traits import (
    STRONG_SHARE,
    edge_sample,
    equilibrium_exposures,
    known_edges,
)
from netexp_spark.experiment.simulation.trial import (
    ALL_EDGES,
    Population,
    Scenario,
    Trials,
    corrected_estimates_of,
    estimates_of,
)
from netexp_spark.experiment.simulation.worlds import EQUILIBRIUM, STRONG_TIES
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.lookup import with_slices
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import scramble

Part = TypeVar("Part")
Estimates = dict[str, Floats]  # by estimator; see trial.py
Task = tuple[int, int, Population]  # a block's number, which copy of it this is, and its nodes
Clusters = Shared[tuple[Ints, Mechanism]]  # the label of each node, and how the clusters are drawn

_ENTRIES_PER_BLOCK = 16_000_000  # nodes and edges
ENTRIES_PER_JOB = 100_000_000  # times replicates, for each core: about ten seconds' work
_EQUILIBRIUM_VALUES_PER_JOB = 16_000_000  # nodes times replicates, which the driver holds


@dataclass(frozen=True)
class _Batch:
    """The replicates of one job. Each copy of a block runs its share of them."""

    replicates: range
    copies: int
    scenario: Scenario
    shared: Clusters
    equilibrium: Shared[Floats] | None  # nodes × these replicates

    def run(self, task: Task) -> Iterator[tuple[int, Trials, Sample]]:
        _, copy, population = task
        trials = Trials(population, self.shared.value[1], self.scenario)
        for at in range(copy, len(self.replicates), self.copies):
            exposures = None if self.equilibrium is None else self.equilibrium.value[:, at]
            yield self.replicates[at], trials, trials.sample(self.replicates[at], exposures)


def run_replicates(
    graph: Graph,
    labels: Ints,
    mechanism: Mechanism,
    scenario: Scenario,
    traits: Mapping[str, Floats],
) -> tuple[list[Estimates], Floats]:
    """Each replicate's estimates, and each response's true mean effect over the nodes."""
    engine, nodes, replicates = graph.engine, graph.counts.nodes, scenario.settings.replicates
    entries = nodes + graph.counts.edges
    # The number of blocks follows the graph alone, so that sums are always taken in one order.
    blocks = min(1 + entries // _ENTRIES_PER_BLOCK, len(mechanism.members))
    copies = -(-engine.cores // blocks)
    shared = engine.share((labels, mechanism))
    tasks = _populations(graph, shared, scenario, traits, blocks, copies)
    tasks.keep()
    per_job = max(8 * copies, ENTRIES_PER_JOB * engine.cores // entries)
    if scenario.needs(EQUILIBRIUM):
        per_job = min(per_job, max(1, _EQUILIBRIUM_VALUES_PER_JOB // nodes))
    found: dict[int, Estimates] = {}
    try:
        for first in range(0, replicates, per_job):
            progress.step(f"{first:,} of {replicates:,} replicates")
            numbers, equilibrium = range(first, min(replicates, first + per_job)), None
            if scenario.needs(EQUILIBRIUM):
                exposures = equilibrium_exposures(
                    graph, labels, mechanism, scenario.settings.seed, numbers
                )
                equilibrium = engine.share(exposures)
            run = _in_one_block if blocks == 1 else _in_two_passes
            found |= run(tasks, _Batch(numbers, copies, scenario, shared, equilibrium))
            if equilibrium is not None:
                equilibrium.destroy()
        first_copies = tasks.flat_map(lambda task: [task[2]] if task[1] == 0 else [])
        totals = first_copies.map(lambda p: [len(p.nodes), *p.total_effects(scenario)]).collect()
    finally:
        tasks.release()
    count, *effects = np.sum(totals, axis=0)
    return [found[replicate] for replicate in range(replicates)], np.array(effects) / count


def _populations(
    graph: Graph,
    shared: Clusters,
    scenario: Scenario,
    traits: Mapping[str, Floats],
    blocks: int,
    copies: int,
) -> Shards[Task]:
    """Regroup the graph into blocks of whole clusters, each in `copies` tasks."""
    names, seed = list(traits), scenario.settings.seed

    def parts(block: Block, values: Floats) -> Iterator[tuple[int, Population]]:
        labels, mechanism = shared.value
        own, units = labels[block.first : block.end], len(mechanism.members)
        known, ties = block, {}
        if scenario.settings.unknown_edges:
            known = block.filter_edges(known_edges(scenario.settings.unknown_edges, seed)(block))
            ties[ALL_EDGES] = shares_by_unit(block, own, labels, units)
        if scenario.needs(STRONG_TIES):
            strong = block.filter_edges(edge_sample(STRONG_SHARE, seed, "strong ties")(block))
            ties[STRONG_TIES] = shares_by_unit(strong, own, labels, units)
        neighbourhood = UnitNeighbours.of(
            known, labels[known.first : known.end], labels, units, scenario.settings.q
        )
        chances = (
            neighbourhood.chances(mechanism, seed) if scenario.needs_exposure else values[:, :0]
        )
        own_traits = dict(zip(names, values.T, strict=True))
        population = Population(block.nodes, neighbourhood, chances, ties, own_traits)
        # A node without a baseline has no outcome, but still exposes its neighbours.
        homes = np.where(np.isnan(values).any(axis=1), -1, scramble(own) % blocks)
        for home in np.unique(homes[homes >= 0]).tolist():
            part = population.take(np.flatnonzero(homes == home))
            yield from ((home * copies + copy, part) for copy in range(copies))

    def join_pieces(index: int, held: Iterator[list[Population]]) -> list[Task]:
        pieces = next(held)
        return [(*divmod(index, copies), Population.concatenate(pieces))] if pieces else []

    by_node = np.column_stack([np.empty((graph.counts.nodes, 0)), *traits.values()])
    held = with_slices(graph.influences.blocks, graph.bounds, by_node)
    pieces = held.flat_map(lambda pair: parts(*pair) if len(pair[0].keys) else ())
    return pieces.shuffle(blocks * copies).map_parts(join_pieces)


def _in_one_block(tasks: Shards[Task], batch: _Batch) -> dict[int, Estimates]:
    def run(task: Task) -> Iterator[tuple[int, Estimates]]:
        for replicate, trials, sample in batch.run(task):
            found = estimates_of(*batch.scenario.estimation.fit_locally(sample))
            yield replicate, found | corrected_estimates_of(trials.sums(replicate, sample))

    return dict(tasks.flat_map(run).collect())


def _in_two_passes(tasks: Shards[Task], batch: _Batch) -> dict[int, Estimates]:
    estimation = batch.scenario.estimation

    def by_replicate(work: Callable[[int, Trials, Sample], Part]) -> Shards[tuple[int, list[Part]]]:
        parts = tasks.flat_map(
            lambda task: ((trial[0], (task[0], work(*trial))) for trial in batch.run(task))
        )
        return parts.group_by_key(tasks.parts).map(
            lambda group: (group[0], [part for _, part in sorted(group[1], key=itemgetter(0))])
        )

    def fit(parts: list[tuple[Totals, Sums | None]]) -> tuple[Fits, Estimates]:
        sums = [own for _, own in parts if own]
        corrected = corrected_estimates_of(add_sums(sums) if sums else None)
        return estimation.fit([totals for totals, _ in parts]), corrected

    totals = by_replicate(
        lambda replicate, trials, sample: (
            estimation.totals(sample),
            trials.sums(replicate, sample),
        )
    )
    fitted = dict(totals.map(lambda group: (group[0], fit(group[1]))).collect())
    fits = {replicate: own for replicate, (own, _) in fitted.items()}
    spreads = by_replicate(
        lambda replicate, _, sample: estimation.sum_variances(sample, fits[replicate])
    )
    finished = spreads.map(
        lambda pair: (
            pair[0],
            estimates_of(fits[pair[0]], estimation.finish(fits[pair[0]], pair[1])),
        )
    )
    return {replicate: found | fitted[replicate][1] for replicate, found in finished.collect()}
