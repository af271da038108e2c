"""What a restreaming method must define, and what it may leave as it is here."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from netexp_spark.clustering.balance import capacity_for
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import Ints

UNPLACED = -1  # the label of a node that has no cluster yet
_EDGES_PER_WORKER = 2_000_000
_EXCHANGES_PER_PASS = 4


class GraphSize(NamedTuple):
    nodes: int
    edges: int
    mean_weight: float = 1.0


@dataclass(frozen=True)
class Schedule:
    """Who streams which nodes, and how often. Plans that are streamed together share one."""

    nodes: int
    passes: int
    workers: int
    seed: int

    @property
    def exchanges(self) -> int:
        """How often in a pass the workers learn each other's labels."""
        return _EXCHANGES_PER_PASS if self.workers > 1 else 1

    def first_node(self, worker: int) -> int:
        return worker * self.nodes // self.workers


@dataclass(frozen=True)
class StreamPlan:
    """One clustering to make. Each method is a subclass."""

    settings: ClusterSettings
    size: GraphSize
    keeps_sizes: ClassVar[bool] = False  # from pass to pass, instead of starting again from 0

    @classmethod
    def on(cls, graph: Graph, settings: ClusterSettings) -> "StreamPlan":
        return cls(settings, GraphSize(graph.counts.nodes, graph.counts.edges, graph.mean_weight))

    @staticmethod
    def score(
        affinity: float, size: float, alpha: float, capacity: float, lightest: float
    ) -> float:
        """How much a node wants a cluster. It is compiled by numba.

        `affinity` is the weight of the node's edges into the cluster, and `lightest` that of its
        lightest edge. With no affinity, the score must not rise with size.
        """
        raise NotImplementedError

    @staticmethod
    def order(block: Block, shuffled: Ints, nodes: int) -> Ints:
        """The block's node numbers in visiting order. `shuffled` has its rows in a random order."""
        return shuffled + block.first

    def alpha_in(self, pass_number: int) -> float:
        return 0.0

    def capacity_in(self, pass_number: int) -> float:
        return self.capacity

    @property
    def capacity(self) -> float:
        """The largest size that a cluster may have in the end."""
        return float(capacity_for(self.size.nodes, self.k, self.settings.imbalance))

    def first_labels(self) -> Ints:
        return np.full(self.size.nodes, UNPLACED, np.int32)

    @property
    def k(self) -> int:
        return self.settings.cluster_count(self.size.nodes)

    @cached_property
    def schedule(self) -> Schedule:
        # The workers decide the result, so their number follows the graph and never the machines.
        nodes, settings = self.size.nodes, self.settings
        workers = settings.workers or max(1, math.ceil(self.size.edges / _EDGES_PER_WORKER))
        return Schedule(nodes, int(settings.passes), min(int(workers), nodes), settings.seed)
