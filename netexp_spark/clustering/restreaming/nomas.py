"""NoMAS: restreaming with a steep penalty on a cluster's size.

Source: Nogueira, Azevedo, Murai and Couto da Silva, "Análise de Algoritmos de Clusterização para
Experimentos Randomizados em Redes Sociais de Larga Escala".

1. Start each of the k clusters with one random node.
2. Visit the nodes breadth-first. Give each the cluster with the best score

       max(1, c) / size^α

   where c is the number of its neighbours whose latest label is that cluster, and α is 2.
3. Make several passes. Labels carry over from one to the next, and sizes start again from 0.

Where we depart from the paper:
- With weights, c is their sum, and the 1 becomes the node's lightest edge. So the scale of the
  weights does not matter.
- The paper leaves the balance to the penalty, and so do we, unless --imbalance sets a capacity.
- The score has no value for an empty cluster, so we count that as one node. A cluster that is
  still empty at the end is given a node (`balance.py`).
- Parallel workers estimate each other's moves. See `stream.py`.
"""

import math

import numpy as np

from netexp_spark.clustering.restreaming.breadth_first import order_breadth_first
from netexp_spark.clustering.restreaming.job import restream
from netexp_spark.clustering.restreaming.plan import UNPLACED, StreamPlan
from netexp_spark.clustering.result import Clustering
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.hashing import random_ranks


class Nomas(StreamPlan):
    @staticmethod
    def score(
        affinity: float, size: float, alpha: float, capacity: float, lightest: float
    ) -> float:
        size = max(1.0, size)
        return max(lightest, affinity) / (size * size if alpha == 2 else size**alpha)

    def alpha_in(self, pass_number: int) -> float:
        return 2.0 if self.settings.alpha is None else float(self.settings.alpha)

    @property
    def capacity(self) -> float:
        return super().capacity if self.settings.has("imbalance") else math.inf

    def first_labels(self) -> Ints:
        labels = np.full(self.size.nodes, UNPLACED, np.int32)
        ranks = random_ranks(np.arange(self.size.nodes), self.settings.seed, "first members")
        labels[ranks <= np.partition(ranks, self.k - 1)[self.k - 1]] = np.arange(self.k)
        return labels

    @staticmethod
    def order(block: Block, shuffled: Ints, nodes: int) -> Ints:
        return order_breadth_first(block, shuffled, nodes)


def find_clusters(graph: Graph, settings: ClusterSettings) -> Clustering:
    return restream(graph, [Nomas.on(graph, settings)])[0]
