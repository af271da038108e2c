"""Presenting a clustering."""

from dataclasses import asdict

from netexp_spark.clustering.cluster_graph import ClusterGraph
from netexp_spark.clustering.methods import METHODS
from netexp_spark.clustering.quality import Quality
from netexp_spark.clustering.result import Clustering
from netexp_spark.report.cluster import cluster_page, finding
from netexp_spark.report.cluster_charts import ClusterMap
from netexp_spark.results.presentation import Presentation


def present_clusters(
    made: Clustering, method: str, quality: Quality, drawn: ClusterGraph
) -> Presentation:
    title, largest = METHODS[method].title, ClusterMap(drawn.sizes, drawn.links)
    findings = {
        "quality": asdict(quality),
        "rounds": len(made.messages),
        "messages": made.messages,
        **made.details,
    }
    return Presentation(
        findings,
        lambda summary: cluster_page(summary, title, made.sizes, largest),
        finding(title, findings),
    )
