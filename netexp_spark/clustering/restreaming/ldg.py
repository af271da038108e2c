"""LDG, linear deterministic greedy: restreaming that discounts a cluster by how full it is.

Source: Stanton and Kliot (2012), as restreamed by Nishimura and Ugander (2013).

1. Visit the nodes. Give each the cluster with the best score

       c · (1 − size / capacity)

   where c is the number, or weight, of its neighbours whose latest label is that cluster.
2. Make several passes. Labels carry over from one to the next, and sizes start again from 0.

Where we depart from the papers:
- Nodes are visited by falling degree, which cuts the fewest edges of the simple orders.
- Parallel workers estimate each other's moves. See `stream.py`.
"""

import numpy as np

from netexp_spark.clustering.restreaming.job import restream
from netexp_spark.clustering.restreaming.plan import StreamPlan
from netexp_spark.clustering.result import Clustering
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import Ints


class Ldg(StreamPlan):
    @staticmethod
    def score(
        affinity: float, size: float, alpha: float, capacity: float, lightest: float
    ) -> float:
        return affinity * (1 - size / capacity)

    @staticmethod
    def order(block: Block, shuffled: Ints, nodes: int) -> Ints:
        return shuffled[np.argsort(-block.degrees[shuffled], kind="stable")] + block.first


def find_clusters(graph: Graph, settings: ClusterSettings) -> Clustering:
    return restream(graph, [Ldg.on(graph, settings)])[0]
