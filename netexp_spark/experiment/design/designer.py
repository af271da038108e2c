"""Making and judging `design`'s candidates, where the nodes are both randomised and measured."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat

from netexp_spark.clustering.quality import measure
from netexp_spark.clustering.result import Clustering
from netexp_spark.experiment.design.candidates import make_candidates
from netexp_spark.experiment.design.expected_error import Assumptions, Candidate
from netexp_spark.experiment.design.prediction import Rehearsal


class Designer(Rehearsal):
    def make_candidates(self, compared: Sequence[Candidate]) -> Iterator[dict[str, Clustering]]:
        return make_candidates(self.graph, self.settings, compared)

    def assess(self, batch: Mapping[str, Clustering]) -> Iterator[Candidate]:
        plan, labellings = self.plan, [clustering.labels for clustering in batch.values()]
        variances = self.measure_variances(labellings) if self.baseline else repeat(None)
        assumed = Assumptions(self.settings.spillover, self.settings.icc)
        nodes, qualities = self.graph.counts.nodes, measure(self.graph, labellings)
        for name, quality, variance in zip(batch, qualities, variances, strict=False):
            method = name.partition("-")[0]
            yield Candidate(
                name, method, quality, nodes, plan.arms, assumed, variance, plan.traffic.share
            )
