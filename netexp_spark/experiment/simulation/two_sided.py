"""Simulated experiments on a two-sided graph.

A user has no arm. So the treated share of its items takes the arm's place in each response, as well
as that of the treated share of neighbours: β₁ follows it in a straight line, and β₂ in the shape of
the model.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from netexp_spark.experiment.assignment.mechanism import Mechanism, standard_normal
from netexp_spark.experiment.corrected_replays import add_up_replays, bounds_for_sums
from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.experiment.estimation.two_sided import TwoSidedFit, range_over_shapes
from netexp_spark.experiment.estimation.two_sided_sums import (
    TwoSidedSample,
    TwoSidedSums,
    add_two_sided_sums,
)
from netexp_spark.experiment.exposure import cluster_effects, shares_by_unit
from netexp_spark.experiment.simulation.replicates import ENTRIES_PER_JOB, Estimates
from netexp_spark.experiment.simulation.responses import ALL_WORLDS
from netexp_spark.experiment.simulation.settings import SimulationSettings
from netexp_spark.experiment.simulation.traits import STRONG_SHARE, edge_sample, known_edges
from netexp_spark.experiment.simulation.trial import Scenario
from netexp_spark.experiment.simulation.worlds import STRONG_TIES, Situation
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import TwoSidedGraph
from netexp_spark.graph.lookup import with_slices
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.errors import InputError

# These need triangles, or nodes that have both an arm and an outcome.
_ONE_SIDED_WORLDS = ("null-triangles", "hubs", "equilibrium", "zero-sum")


def two_sided_scenario(settings: SimulationSettings) -> Scenario:
    """Without the worlds and the estimators that have no meaning here, unless they were named."""
    models = [settings.model] if isinstance(settings.model, str) else settings.model
    if refused := [name for name in models if name in _ONE_SIDED_WORLDS]:
        raise InputError(
            f"The world {refused[0]} has no meaning for a two-sided graph. "
            f"Choose another --model, such as {ALL_WORLDS}."
        )
    if settings.has("estimators") and Scenario.of(settings).estimators != [CORRECTED]:
        raise InputError(
            f"The measured side has no arms to compare, so {CORRECTED} is the only estimator. "
            "Leave out --estimators."
        )
    kept = [own for own in settings.responses if own.model not in _ONE_SIDED_WORLDS]
    return Scenario(settings.with_values(responses=kept), [CORRECTED])


@dataclass(frozen=True)
class Users:
    """One block's users. Their shares are by unit, over all of their edges and over strong ties."""

    nodes: Ints
    shares: csr_array
    strong_shares: csr_array | None
    traits: Mapping[str, Floats]
    known: TwoSidedSample  # as the analysis knows them, without outcomes

    @classmethod
    def of(
        cls,
        block: Block,
        traits: Mapping[str, Floats],
        labels: Ints,
        mechanism: Mechanism,
        scenario: Scenario,
    ) -> "Users":
        seed, unknown = scenario.settings.seed, scenario.settings.unknown_edges
        has_outcome = ~np.isnan(traits.get("baseline", 0.0))
        rows = np.flatnonzero((block.degrees > 0) & has_outcome)

        def shares_in(edges: Block) -> csr_array:
            own = labels[block.first : block.end]
            return shares_by_unit(edges, own, labels, len(mechanism.members))[rows]

        known = block.filter_edges(known_edges(unknown, seed)(block)) if unknown else block
        sample = TwoSidedSample.of(shares_in(known), mechanism, known.degrees[rows], np.empty(0))
        strong = None
        if scenario.needs(STRONG_TIES):
            strong = shares_in(
                block.filter_edges(edge_sample(STRONG_SHARE, seed, "strong ties")(block))
            )
        own_traits = {name: values[rows] for name, values in traits.items()}
        return cls(block.nodes[rows], shares_in(block), strong, own_traits, sample)

    def situation(self, unit_arms: Floats, q: float) -> Situation:
        share, exposures = self.shares @ np.append(unit_arms, 0), {}
        if self.strong_shares is not None:
            # The last column is 1 for a user without a strong tie, whose other ties then count.
            has_none = self.strong_shares @ np.append(0 * unit_arms, 1)
            exposures[STRONG_TIES] = self.strong_shares @ np.append(unit_arms, 0) + has_none * share
        return Situation(share, share, exposures, self.traits, q)

    def sums(
        self, replicate: int, mechanism: Mechanism, settings: SimulationSettings
    ) -> TwoSidedSums:
        seed, icc = settings.seed, settings.icc
        unit_arms = mechanism.draw(seed, replicate)
        situation = self.situation(unit_arms.astype(np.float64), float(settings.q))
        noise, amounts = (
            standard_normal(self.nodes, seed, f"{name} {replicate}") for name in ("noise", "amount")
        )
        if icc:
            shared = cluster_effects(self.shares, seed, f"cluster effect {replicate}")
            noise = np.sqrt(icc) * shared + np.sqrt(1 - icc) * noise
        outcomes = [r.outcomes(situation, noise, amounts) - r.centre for r in settings.responses]
        return replace(self.known, outcomes=np.column_stack(outcomes)).sums(unit_arms, mechanism)

    def total_effects(self, settings: SimulationSettings) -> list[float]:
        situation = self.situation(np.zeros(self.shares.shape[1] - 1), float(settings.q))
        return [response.total_effect(situation) for response in settings.responses]


def run_two_sided_replicates(
    graph: TwoSidedGraph,
    labels: Ints,
    mechanism: Mechanism,
    scenario: Scenario,
    traits: Mapping[str, Floats],
) -> tuple[list[Estimates], Floats]:
    """Each replicate's estimates, and each response's true mean effect over the users."""
    settings, names, bounds = scenario.settings, list(traits), bounds_for_sums(graph)
    shared = graph.engine.share((graph.by_node(labels, len(mechanism.members)), mechanism))
    by_node = np.column_stack(
        [
            np.empty((graph.counts.nodes, 0)),
            *(graph.by_node(np.nan, own) for own in traits.values()),
        ]
    )

    def users_in(block: Block, values: Floats) -> Users:
        return Users.of(block, dict(zip(names, values.T, strict=True)), *shared.value, scenario)

    held = with_slices(graph.influences.recut(bounds), bounds, by_node)
    blocks, found = held.map(lambda pair: users_in(*pair)).keep(), list[Estimates]()
    per_job = max(8, ENTRIES_PER_JOB * graph.engine.cores // graph.counts.edges)

    def run(replicates: range) -> list[Estimates]:
        def sums_in(users: Users) -> Iterator[list[TwoSidedSums]]:
            return ([users.sums(number, shared.value[1], settings)] for number in replicates)

        return add_up_replays(blocks, sums_in, add_two_sided_sums, _estimates)

    try:
        for first in range(0, settings.replicates, per_job):
            progress.step(f"{first:,} of {settings.replicates:,} replicates")
            found += run(range(first, min(settings.replicates, first + per_job)))
        totals = blocks.map(lambda own: [len(own.nodes), *own.total_effects(settings)]).collect()
    finally:
        blocks.release()
    count, *effects = np.sum(totals, axis=0)
    return found, np.array(effects) / count


def _estimates(samples: list[TwoSidedSums]) -> Estimates:
    [sums] = samples
    responses = len(sums.squares)
    fit = TwoSidedFit(sums, np.arange(responses)[:, None], np.zeros(responses))
    if not fit.is_determined:
        return {CORRECTED: np.full((5, responses), np.nan)}
    effects = fit.effects()[:, 0]
    return {CORRECTED: np.array([*effects, *range_over_shapes(effects, fit.seen_shares[0])])}
