"""Build every node's ego-net and circles, with a report to explore them in.

example:
  netexp egonets friends.csv --communities --out out/egonets
"""

from typing import TYPE_CHECKING

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.egonet.settings import EgoNetSettings
from netexp_spark.runtime import progress
from netexp_spark.runtime.keywords import call_with_settings

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


def run(job: "Job[GraphJobOptions]", settings: EgoNetSettings) -> None:
    from netexp_spark.egonet.nets import egonets
    from netexp_spark.io.node_tables import read_nodes
    from netexp_spark.results.friends import present_egonets

    graph = job.read_graph()
    settings = settings.with_values(egos_from=job.read_table("egos_from", read_nodes))
    with progress.stage("egonets", "Building the ego-nets"):
        nets = call_with_settings(egonets, graph, settings)
    job.write(egonets=nets.egonets)
    shown = present_egonets(nets)
    job.write(circles=nets.circles)
    if nets.communities is not None:
        job.write(communities=nets.communities)
    nets.unpersist()
    job.publish(shown)


COMMAND = JobCommand("egonets", __doc__, EgoNetSettings, GraphJobOptions, run, uses_weights=False)
