"""Experiments on small graphs whose hubs join the clusters, without Spark."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from netexp_spark.experiment.assignment.mechanism import Mechanism
from netexp_spark.experiment.estimation.corrected import Corrected
from netexp_spark.experiment.estimation.corrected_fit import CorrectedFit
from netexp_spark.experiment.estimation.corrected_sums import CorrectedSample
from netexp_spark.experiment.estimation.foreign_exposure import ForeignExposure
from netexp_spark.experiment.exposure import shares_by_unit
from tests.support import block_of


def towns(count, size, seed=0, weighted=False):
    """Each town has hubs, and the hubs have most of the edges between towns."""
    random = np.random.default_rng(seed)
    nodes = count * size
    reach = (1 + random.pareto(1.5, nodes)).clip(max=30)
    graph = nx.empty_graph(nodes)
    for town in np.arange(nodes).reshape(count, size):
        chances = reach[town] / reach[town].sum()
        graph.add_edges_from(random.choice(town, (2 * size, 2), p=chances).tolist())
    graph.add_edges_from(random.choice(nodes, (nodes, 2), p=reach**1.5 / sum(reach**1.5)).tolist())
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    if weighted:
        for edge in graph.edges:
            graph.edges[edge]["weight"] = float(random.choice([0.2, 1, 5]))
    return graph


@dataclass
class Experiment:
    """The unit that is one past the last is outside the experiment."""

    graph: nx.Graph
    unit_of: np.ndarray
    mechanism: Mechanism

    @classmethod
    def of(cls, graph, unit_of, scheme="blocked", chances=(0.5, 0.5)):
        mechanism = Mechanism.of_scheme(scheme, np.bincount(unit_of), dict(enumerate(chances)))
        return cls(graph, unit_of, mechanism)

    def __post_init__(self):
        block, self.units = block_of(self.graph), len(self.mechanism.members)
        self.degrees, self.inside = block.degrees, np.flatnonzero(self.unit_of < self.units)
        self.shares = shares_by_unit(block, self.unit_of, self.unit_of, self.units)

    def sample(self, outcomes, covariates=None, rows=None):
        rows = self.inside if rows is None else rows
        return CorrectedSample.of(
            ForeignExposure.of(self.unit_of[rows], self.shares[rows], self.mechanism),
            self.degrees[rows],
            outcomes[rows],
            None if covariates is None else covariates[rows],
            with_cluster_means=covariates is not None,
            with_outsiders=len(self.inside) < len(self.unit_of),
        )

    def exposure(self, unit_arms, arm):
        """z and σ"""
        in_arm = np.append(unit_arms, 0) == arm
        return in_arm[self.unit_of] * 1.0, self.shares @ (in_arm * 1.0)

    def launches(self, unit_arms, outcomes, metrics=((0,),), **options):
        fit = CorrectedFit(self.sample(outcomes, **options).sums(unit_arms, self.mechanism))
        assert fit.is_determined
        return Corrected(fit, np.array(metrics), np.zeros(outcomes.shape[1])).launches()
