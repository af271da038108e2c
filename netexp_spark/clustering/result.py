"""What a clustering method returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.graph.graph import Graph
from netexp_spark.graph.per_node import PerNode, add_by_label, on_driver
from netexp_spark.runtime.arrays import Ints


@dataclass(frozen=True)
class Clustering:
    column: PerNode  # each randomised node's cluster, from 0 without gaps
    messages: list[int] = field(default_factory=list)  # for each round or pass
    details: dict[str, object] = field(default_factory=dict)
    distances: Ints | None = None  # in an ε-net, from each node to its centre

    @cached_property
    def labels(self) -> Ints:
        """By node number. This brings a sharded column to the driver."""
        return on_driver(self.column)

    @cached_property
    def sizes(self) -> Ints:
        return add_by_label(self.column)

    def table(self, graph: Graph) -> DataFrame:
        """(id, cluster), and for an ε-net also (centre, distance)."""
        graph = graph.randomised
        if self.distances is None:
            return graph.node_table({"cluster": self.column})
        is_centre = self.distances == 0
        centres = graph.codes()[is_centre][np.argsort(self.labels[is_centre])]
        values = {
            "cluster": self.labels,
            "centre": centres[self.labels],
            "distance": self.distances,
        }
        return graph.codebook.decode(graph.node_table(values), "centre")
