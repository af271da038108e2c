"""`design` for a graph whose nodes are both randomised and measured."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat

from netexp_spark.clustering.quality import measure
from netexp_spark.clustering.result import Clustering
from netexp_spark.experiment.assignment.plan import Plan
from netexp_spark.experiment.baseline import Baseline
from netexp_spark.experiment.design.candidates import make_candidates
from netexp_spark.experiment.design.expected_error import Assumptions, Candidate
from netexp_spark.experiment.design.launch_error import LaunchError, predict_launch_error
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import Ints


@dataclass(frozen=True)
class Designer:
    graph: Graph
    settings: DesignSettings
    baseline: Baseline | None

    def make_candidates(self, compared: Sequence[Candidate]) -> Iterator[dict[str, Clustering]]:
        return make_candidates(self.graph, self.settings, compared)

    def assess(self, batch: Mapping[str, Clustering]) -> Iterator[Candidate]:
        graph, settings, plan = self.graph, self.settings, Plan.of(self.settings)
        labellings = [clustering.labels for clustering in batch.values()]
        variances = (
            self.baseline.variances(graph.engine, labellings, plan, settings.seed)
            if self.baseline
            else repeat(None)
        )
        assumed, nodes = Assumptions(settings.spillover, settings.icc), graph.counts.nodes
        for name, quality, variance in zip(
            batch, measure(graph, labellings), variances, strict=False
        ):
            method = name.partition("-")[0]
            yield Candidate(
                name, method, quality, nodes, plan.arms, assumed, variance, plan.traffic.share
            )

    def predict(self, candidate: Candidate, labels: Ints) -> LaunchError | None:
        plan, seed = Plan.of(self.settings), self.settings.seed
        return predict_launch_error(self.graph, labels, candidate, plan, self.baseline, seed)
