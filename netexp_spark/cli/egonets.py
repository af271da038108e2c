"""Build every node's ego-net and circles, with a report to explore them in.

example:
  netexp egonets friends.csv --communities --out out/egonets
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.egonet.settings import EgoNetSettings
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import call_with_settings
from netexp_spark.runtime.options import InputTable

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


@dataclass(frozen=True, kw_only=True)
class EgoNetOptions(GraphJobOptions):
    title = "ego-nets"

    egos_from: Annotated[
        str | None, InputTable("only the nodes in this table", columns=("id",), prefix="egos")
    ] = None


def check(settings: EgoNetSettings, options: EgoNetOptions) -> None:
    if options.egos_from is not None:
        if settings.egos is not None:
            raise InputError("--egos-from is not allowed with --egos. Leave one of them out.")
        settings.require_no_communities()


def run(job: "Job[EgoNetOptions]", settings: EgoNetSettings) -> None:
    from netexp_spark.egonet.nets import egonets
    from netexp_spark.io.node_tables import read_nodes
    from netexp_spark.results.friends import present_egonets

    graph = job.read_graph()
    if (listed := job.read_table("egos_from", read_nodes)) is not None:
        settings = settings.with_values(egos=job.engine.to_driver(listed)["id"].to_pylist())
    with progress.stage("egonets", "Building the ego-nets"):
        nets = call_with_settings(egonets, graph, settings)
    job.write(egonets=nets.egonets)
    shown = present_egonets(nets)
    job.write(circles=nets.circles)
    if nets.communities is not None:
        job.write(communities=nets.communities)
    nets.unpersist()
    job.publish(shown)


COMMAND = JobCommand("egonets", __doc__, EgoNetSettings, EgoNetOptions, run, check)
