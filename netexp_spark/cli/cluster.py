"""Cut a graph into clusters.

example:
  netexp cluster friends.csv -k 200 --out out/clusters
"""

from typing import TYPE_CHECKING

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.runtime import progress

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


def run(job: "Job[GraphJobOptions]", settings: ClusterSettings) -> None:
    from netexp_spark.clustering.cluster_graph import cluster_graph
    from netexp_spark.clustering.job import find_clusters
    from netexp_spark.clustering.quality import measure
    from netexp_spark.io.node_tables import read_clusters
    from netexp_spark.results.clusters import present_clusters

    graph = job.read_graph(node_weight=settings.node_weight)
    if settings.node_weight is not None:
        settings = settings.with_values(nodes=job.nodes, node_weight="weight")
    if settings.previous is not None:
        job.require_same_kind(str(settings.previous))
    settings = settings.with_values(previous=job.read_table("previous", read_clusters))
    with progress.stage("cluster", f"Clustering by {settings.method}"):
        made = find_clusters(graph, settings)
    with progress.stage("measure", "Measuring the clusters"):
        [quality] = measure(graph, [made.column])
        drawn = cluster_graph(graph, made.column)
    job.write(clusters=made.table(graph))
    job.publish(present_clusters(made, settings.method, quality, drawn))


COMMAND = JobCommand("cluster", __doc__, ClusterSettings, GraphJobOptions, run)
