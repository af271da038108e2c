"""For `simulate`: what the realistic worlds need to know of each node, found on the executors."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from netexp_spark.experiment.noise import standard_normal
from netexp_spark.experiment.plan.mechanism import Mechanism
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph, TwoSidedGraph
from netexp_spark.graph.lookup import Columns
from netexp_spark.graph.triple_hashing import count_triangles_by_node
from netexp_spark.runtime.arrays import Flags, Floats, Ints
from netexp_spark.runtime.hashing import open_uniform

STRONG_SHARE = 0.2
_TRIGGERED_SHARE, _SMOOTHING_ROUNDS, _EQUILIBRIUM_ROUNDS = 0.2, 2, 6


def traits_of(graph: Graph, seed: int, *, with_triangles: bool) -> dict[str, Floats]:
    """Arrays by the number of each measured node.

    Those that go into the noise are standardised. Those that scale an effect have a mean of 1.
    """
    nodes = np.arange(graph.counts.nodes)
    degrees = graph.influences.per_node(lambda block: block.degrees)
    trait = standard_normal(nodes, seed, "trait")
    for _ in range(_SMOOTHING_ROUNDS):
        trait = (degrees * neighbour_means(graph, trait[:, None])[:, 0] + trait) / (degrees + 1)
    is_triggered = open_uniform(nodes, seed, "trigger") < _TRIGGERED_SHARE
    if isinstance(graph, TwoSidedGraph):
        users = ~graph.is_item
        degrees, trait, is_triggered = degrees[users], trait[users], is_triggered[users]
    traits = {
        "degree": _standardise(degrees),
        "log degree": _standardise(np.log1p(degrees)),
        "trait": _standardise(trait),
        "relative degree": _scale_to_mean_1(degrees),
        "sensitivity": _scale_to_mean_1(np.sqrt(degrees)),
        "trigger": _scale_to_mean_1(is_triggered),
    }
    if with_triangles:
        counts = count_triangles_by_node(graph).map(lambda pair: pair[1]).collect()
        traits["triangles"] = _standardise(np.concatenate(counts))
    return traits


def equilibrium_exposures(
    graph: Graph, labels: Ints, mechanism: Mechanism, seed: int, replicates: Sequence[int]
) -> Floats:
    """Each node's exposure in each replicate, if effects keep travelling along the edges.

    It is a half of the treated share one step away, a quarter of the share two steps away, and so
    on.
    """
    replayed_arms = np.column_stack([mechanism.draw(seed, replicate) for replicate in replicates])
    exposures = treated = replayed_arms.astype(np.float32)[labels]
    for _ in range(_EQUILIBRIUM_ROUNDS):
        exposures = neighbour_means(graph, (treated + exposures) / 2)
    return exposures


def neighbour_means(graph: Graph, values: Floats) -> Floats:
    """The weighted mean of each node's neighbours' values. A node with none keeps its own."""

    def means(block: Block, held: Columns, theirs: Columns) -> Floats:
        weights = block.weights if len(block.weights) else np.ones(len(block.neighbours))
        shape = len(block.keys), len(theirs[0])
        adjacency = csr_array((weights, block.neighbours, block.offsets), shape)
        strength = adjacency.sum(axis=1)[:, None]
        found = (adjacency @ theirs[0]) / np.where(strength > 0, strength, 1)
        return np.where(strength > 0, found, held[0]).astype(held[0].dtype)

    return np.concatenate(graph.each([values], means))


def edge_sample(share: float, seed: int, purpose: str) -> Callable[[Block], Flags]:
    """A function that marks about this share of a block's edges, alike at both their ends."""

    def mark(block: Block) -> Flags:
        ones, others = block.sources.astype(np.int64), block.neighbours
        pairs = np.minimum(ones, others) << 32 | np.maximum(ones, others)
        return open_uniform(pairs, seed, purpose) < share

    return mark


def known_edges(unknown_share: float, seed: int) -> Callable[[Block], Flags]:
    return edge_sample(1 - unknown_share, seed, "known edges")


def _standardise(values: Floats | Ints) -> Floats:
    """All 0 if they do not vary, as degree does not in a ring."""
    if values.min() == values.max():
        return np.zeros(len(values))
    return np.asarray((values - values.mean()) / values.std())


def _scale_to_mean_1(values: Floats | Ints | Flags) -> Floats:
    return np.asarray(values / (values.mean() or 1.0))
