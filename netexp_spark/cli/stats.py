"""Measure a graph, and communities in it.

example:
  netexp stats out/abcd --communities out/clusters --truth out/abcd --out out/stats
"""

from typing import TYPE_CHECKING

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.measure.settings import StatsSettings
from netexp_spark.runtime.keywords import call_with_settings

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


def run(job: "Job[GraphJobOptions]", settings: StatsSettings) -> None:
    from netexp_spark.io.node_tables import read_communities
    from netexp_spark.measure.stats import stats
    from netexp_spark.results.graphs import present_stats

    graph = job.read_graph()
    covers = {name: job.read_table(name, read_communities) for name in ("communities", "truth")}
    found = call_with_settings(stats, graph, settings.with_values(**covers))
    job.write(degrees=found.degrees)
    if found.community_scores is not None:
        job.write(community_scores=found.community_scores)
    job.publish(present_stats(found))


COMMAND = JobCommand("stats", __doc__, StatsSettings, GraphJobOptions, run, uses_weights=False)
