"""Choose the clustering that gives a launch the narrowest range, and assign the arms.

example:
  netexp design friends.csv --salt launch --out out/launch
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.reassigning import ReassignOptions
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.runtime.keywords import call_with_settings

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


@dataclass(frozen=True, kw_only=True)
class DesignOptions(GraphJobOptions, ReassignOptions):
    pass


def run(job: "Job[DesignOptions]", settings: DesignSettings) -> None:
    from netexp_spark.cli.earlier_arms import (
        count_moves_since_last_run,
        find_replaced_run,
        take_the_place_of,
    )
    from netexp_spark.experiment.design.job import design
    from netexp_spark.io.metrics_file import read_metrics_file
    from netexp_spark.results.design import present_design

    replaced = find_replaced_run(job)
    if replaced and not settings.has("salt"):
        settings = settings.with_values(salt=replaced.plan.salt)
    if settings.metrics is not None:
        settings = settings.with_metrics(read_metrics_file(job.spark, str(settings.metrics)))
    graph = job.read_graph()
    settings = job.with_baseline_log(settings) if settings.has_log else job.with_baseline(settings)
    settings = job.with_node_columns(settings, "nodes")
    made = call_with_settings(design, graph, settings)
    made = replace(made, randomised=take_the_place_of(replaced, made.randomised, job))
    tables = made.randomised.tables | {"clusters": made.clusters}
    job.write(candidates=made.candidates, clusters=tables.pop("clusters"), **tables)
    job.publish(present_design(made, graph, count_moves_since_last_run(job, made.randomised)))


COMMAND = JobCommand("design", __doc__, DesignSettings, DesignOptions, run)
