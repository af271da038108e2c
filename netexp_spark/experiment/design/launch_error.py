"""For `design`: the error that `corrected` will have, by replaying assignments of the clusters.

Replays on a baseline, with every cluster taking part, give that error directly. Otherwise they see
only a few draws of noise, or one sample of the clusters. So each replay also takes the difference
in means, whose standard error the design already knows, and only the ratio of the two is used.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netexp_spark.experiment.assignment.mechanism import Mechanism, standard_normal
from netexp_spark.experiment.assignment.plan import Plan
from netexp_spark.experiment.baseline import Baseline
from netexp_spark.experiment.corrected_replays import (
    bounds_for_sums,
    replay_corrected,
    replay_count,
)
from netexp_spark.experiment.design.expected_error import Candidate
from netexp_spark.experiment.estimation.corrected import Corrected
from netexp_spark.experiment.estimation.corrected_fit import CorrectedFit
from netexp_spark.experiment.estimation.corrected_sums import (
    CONSTANT,
    CorrectedSample,
    Sums,
    add_sums,
)
from netexp_spark.experiment.estimation.foreign_exposure import ForeignExposure
from netexp_spark.experiment.estimation.student import t_quantile
from netexp_spark.experiment.exposure import shares_by_unit
from netexp_spark.graph.block import Block
from netexp_spark.graph.directed import carries_influence
from netexp_spark.graph.graph import DirectedGraph, Graph
from netexp_spark.graph.lookup import Columns, map_with_values
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import random_ranks

_NOISE_DRAWS = 16  # without a baseline
_FEWEST_ESTIMATES, _FEWEST_USABLE_SHARE = 200, 0.5


@dataclass(frozen=True)
class LaunchError:
    """The expected error of `corrected`, in standard deviations of the outcome."""

    std_error: float
    mde: float
    thresholds: Floats = field(repr=False)  # in each replay, the least effect that is found

    def power(self, effects: Floats) -> Floats:
        return np.searchsorted(self.thresholds, effects) / len(self.thresholds)


def predict_launch_error(
    graph: Graph,
    labels: Ints,
    candidate: Candidate,
    plan: Plan,
    baseline: Baseline | None,
    seed: int,
) -> LaunchError | None:
    """The error in comparing the smallest arm with the control.

    It is None if the design is too small for `corrected`.
    """
    nodes, arcs = graph.counts.nodes, 2 * graph.counts.edges
    units, sizes = units_in_traffic(labels, candidate.traffic, seed)
    if len(sizes) < 2 * len(plan.arms):
        return None
    mechanism = Mechanism.of_scheme(plan.scheme, sizes, plan.arms).with_ties_merged(sizes)
    shared, icc = graph.engine.share(mechanism), candidate.assumed.icc
    labels, outside, has_outsiders = units[labels], len(sizes), len(sizes) < len(units)
    is_directed = isinstance(graph, DirectedGraph)

    def sample(block: Block, own: Columns, theirs: Columns) -> Sequence[CorrectedSample]:
        clusters, *scores = own
        block = block.filter_edges(carries_influence(block)) if is_directed else block
        outcomes = scores[0][:, None] if scores else _noise(block.nodes, clusters, icc, seed)
        rows = np.flatnonzero(~np.isnan(outcomes[:, 0]) & (clusters < outside))
        shares = shares_by_unit(block, clusters, theirs[0], len(shared.value.members))
        foreign = ForeignExposure.of(clusters[rows], shares[rows], shared.value)
        return [
            CorrectedSample.of(
                foreign, block.degrees[rows], outcomes[rows], with_outsiders=has_outsiders
            )
        ]

    bounds = bounds_for_sums(graph)
    columns, draws = ([labels, baseline.scores], 1) if baseline else ([labels], _NOISE_DRAWS)
    entries = nodes + int(arcs * candidate.quality.cut)
    replays = max(_FEWEST_ESTIMATES, replay_count(entries, 1, least=1)) // draws
    with map_with_values(graph.recut(bounds), bounds, columns, sample) as samples:
        found = replay_corrected(samples, lambda: shared.value, seed, replays, add_sums, _errors)
    shared.destroy()

    usable = [errors for errors in found if errors is not None]
    if len(usable) < _FEWEST_USABLE_SHARE * replays:
        return None
    differences, estimates, margins = np.concatenate(usable, axis=1)
    scale = 1.0
    if not baseline or has_outsiders:
        scale = candidate.std_error / (np.sqrt(np.mean(differences**2)) or 1.0)
    # The effect may have either sign.
    thresholds = scale * np.sort(np.concatenate((margins - estimates, margins + estimates)))
    std_error = scale * np.sqrt(np.mean(estimates**2))
    return LaunchError(float(std_error), float(np.quantile(thresholds, 0.8)), thresholds)


def units_in_traffic(labels: Ints, traffic: float, seed: int) -> tuple[Ints, Ints]:
    """Number a random share of the clusters from 0, and give the sizes of those.

    All the other clusters get the next number.
    """
    sizes = np.bincount(labels)
    if (count := round(traffic * len(sizes))) == len(sizes):
        return np.arange(count, dtype=np.int32), sizes
    chosen = np.sort(np.argsort(random_ranks(np.arange(len(sizes)), seed, "traffic"))[:count])
    units = np.full(len(sizes), count, np.int32)
    units[chosen] = np.arange(count)
    return units, sizes[chosen]


def _noise(nodes: Ints, clusters: Ints, icc: float, seed: int) -> Floats:
    """Several standard normal outcomes for each node, with this correlation within a cluster."""

    def normal(numbers: Ints, purpose: str) -> Floats:
        purposes = (f"{purpose} {draw}" for draw in range(_NOISE_DRAWS))
        return np.column_stack([standard_normal(numbers, seed, own) for own in purposes])

    distinct, place = np.unique(clusters, return_inverse=True)
    shared = normal(distinct, "cluster effect")[place]
    return np.asarray(np.sqrt(icc) * shared + np.sqrt(1 - icc) * normal(nodes, "noise"))


def _errors(samples: list[Sums]) -> Floats | None:
    """Three rows, with a column for each outcome: the difference, `corrected`, and its margin."""
    [sums] = samples
    if not (fit := CorrectedFit(sums)).is_determined:
        return None
    outcomes, smallest = len(sums.squares), 1 + int(np.argmin(sums.chances[1:]))
    found = Corrected(fit, np.arange(outcomes)[:, None], np.zeros(outcomes))
    estimates, errors, freedom = found.effects()[:, smallest - 1]
    means = []
    for arm in (0, smallest):
        totals = sums.rows[sums.cells.arms == arm, CONSTANT].sum(axis=0)
        means.append(totals[-outcomes:] / totals[arm * sums.per_arm + CONSTANT])
    return np.array([means[1] - means[0], estimates, errors * t_quantile(freedom, 0.975)])
