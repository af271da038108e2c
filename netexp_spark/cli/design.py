"""Choose the clustering with the least expected error, and assign every node to an arm.

example:
  netexp design friends.csv --salt launch --out out/launch
"""

from typing import TYPE_CHECKING

from netexp_spark.cli.assign import warn_if_overwriting_moves_nodes
from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.runtime.keywords import call_with_settings

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


def run(job: "Job[GraphJobOptions]", settings: DesignSettings) -> None:
    from netexp_spark.experiment.design.job import design
    from netexp_spark.results.design import present_design

    graph = job.read_graph()
    made = call_with_settings(design, graph, job.with_baseline(settings))
    warn_if_overwriting_moves_nodes(job, made.randomised)
    tables = made.randomised.tables | {"clusters": made.clusters}
    job.write(candidates=made.candidates, clusters=tables.pop("clusters"), **tables)
    job.publish(present_design(made, graph))


COMMAND = JobCommand("design", __doc__, DesignSettings, GraphJobOptions, run)
