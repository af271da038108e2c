"""An earlier clustering to start from, lined up with today's graph."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from netexp_spark.clustering.labels import check_clusters
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.engine.frames import to_driver
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError


@dataclass(frozen=True)
class Previous:
    k: int
    anchors: Ints  # each node's earlier cluster, or −1 if it is new or its cluster was dissolved
    kept_nodes: int
    gone_nodes: int

    @classmethod
    def of(cls, graph: Graph, clusters: DataFrame, settings: ClusterSettings) -> "Previous":
        """Clusters that were numbered below k keep their numbers.

        If k is now lower than their count, the smallest are dissolved.
        """
        table = check_clusters(clusters)
        sizes = to_driver(table.groupBy("cluster").count())
        sizes = sizes.sort_by([("count", "descending"), ("cluster", "ascending")])
        k = settings.cluster_count(graph.counts.nodes, default=len(sizes))
        found = graph.align(table)["cluster"]
        kept = len(found) - found.null_count
        if not kept:
            raise InputError("No id in --previous is a node of the graph. Check the id columns.")
        names = sizes["cluster"][:k].sort()
        numbers = np.full(len(names), -1, np.int64)
        if pa.types.is_integer(names.type):
            numbers = np.where((names.to_numpy() >= 0) & (names.to_numpy() < k), names, -1)
        numbers[numbers < 0] = np.setdiff1d(np.arange(k), numbers)[: (numbers < 0).sum()]
        places = pc.index_in(found, names).fill_null(-1).to_numpy()
        anchors = np.append(numbers, -1).astype(np.int32)[places]
        return cls(k, anchors, kept, pc.sum(sizes["count"]).as_py() - kept)

    def changes(self, labels: Ints) -> dict[str, float]:
        moved = self.kept_nodes - int((labels == self.anchors).sum())
        return {
            "moved_share": moved / self.kept_nodes,
            "moved": moved,
            "kept_nodes": self.kept_nodes,
            "new_nodes": len(labels) - self.kept_nodes,
            "gone_nodes": self.gone_nodes,
        }
