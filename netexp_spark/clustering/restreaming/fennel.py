"""FENNEL: restreaming with a penalty in proportion to a cluster's size.

Source: Tsourakakis, Gkantsidis, Radunovic and Vojnovic (2014), as restreamed by Nishimura and
Ugander (2013).

1. Visit the nodes in a random order. Take each out of its cluster, and give it the one with the
   best score

       c − α · size

   where c is the number, or weight, of its neighbours whose latest label is that cluster.
2. Make several passes, in which labels and sizes both carry over. α grows geometrically, so that
   early passes find the structure and late ones the balance.

Where we depart from the papers:
- A capacity guarantees the balance. Clusters are full when a pass starts, and no node could move,
  so the capacity starts doubled and has its real value for the last three passes.
- With parallel workers, α is limited. See `alpha_in`.
- α is in units of the mean edge weight, so the scale of the weights does not matter.
"""

from netexp_spark.clustering.restreaming.job import restream
from netexp_spark.clustering.restreaming.plan import StreamPlan
from netexp_spark.clustering.result import Clustering
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph.graph import Graph

_PASSES_AT_CAPACITY = 3


class Fennel(StreamPlan):
    keeps_sizes = True

    @staticmethod
    def score(
        affinity: float, size: float, alpha: float, capacity: float, lightest: float
    ) -> float:
        return affinity - alpha * size

    def alpha_in(self, pass_number: int) -> float:
        nodes, edges, workers = self.size.nodes, max(1, self.size.edges), self.schedule.workers
        first = edges * self.k / nodes**2
        last = max(1.0, first)
        if self.settings.alpha is not None:
            last = float(self.settings.alpha)
        elif workers > 1:
            # A worker counts each of its moves once for every worker. The penalty for one such
            # move must not outweigh half of a typical node's neighbours.
            last = min(last, edges / nodes / workers)
        first, last = min(first, last) * self.size.mean_weight, last * self.size.mean_weight
        if first == last:
            return last
        return first * (last / first) ** (pass_number / max(1, self.schedule.passes - 1))

    def capacity_in(self, pass_number: int) -> float:
        loose_passes = self.schedule.passes - _PASSES_AT_CAPACITY
        if pass_number >= loose_passes:
            return self.capacity
        return self.capacity * (2 - pass_number / loose_passes)


def find_clusters(graph: Graph, settings: ClusterSettings) -> Clustering:
    return restream(graph, [Fennel.on(graph, settings)])[0]
