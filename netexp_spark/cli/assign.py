"""Assign whole clusters to the arms of an experiment.

examples:
  netexp assign out/clusters --salt launch --arms control=0.8,treatment=0.2 --out out/launch
  netexp assign out/launch --previous out/launch --arms control=0.5,treatment=0.5 --out out/ramp
  netexp assign cities.csv --salt eta --switch-every 6h --start 2027-01-04 --end 2027-02-01 \\
    --out out/switchback
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.reassigning import ReassignOptions
from netexp_spark.experiment.plan.settings import AssignSettings
from netexp_spark.io.options import GraphColumns
from netexp_spark.runtime import progress
from netexp_spark.runtime.options import InputTable

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


@dataclass(frozen=True, kw_only=True)
class AssignOptions(GraphColumns, ReassignOptions):
    title = "every job"

    clusters: Annotated[
        str,
        InputTable(
            "a run folder, or any table of (id, cluster)",
            "CLUSTERS",
            positional=True,
            columns=("id", "cluster"),
        ),
    ]


def run(job: "Job[AssignOptions]", settings: AssignSettings) -> None:
    from netexp_spark.api.assign import make_assignment
    from netexp_spark.cli.earlier_arms import (
        count_moves_since_last_run,
        find_replaced_run,
        take_the_place_of,
    )
    from netexp_spark.clustering.labels import check_clusters
    from netexp_spark.io.known_ids import KnownIds
    from netexp_spark.io.node_tables import read_clusters
    from netexp_spark.results.assignment import present_assignment

    with progress.stage("read", "Reading the clusters"):
        members = check_clusters(
            read_clusters(job.spark, job.options.clusters, **job.reading("clusters"))
        )
    job.known_ids = KnownIds.in_frame(lambda: members)
    settings = job.with_node_columns(job.with_baseline(settings), "clusters")
    if settings.edges is not None:
        settings = settings.with_values(edges=job.read_graph())
        job.require_same_kind(job.options.clusters)
    with progress.stage("assign", "Assigning clusters to arms"):
        made = make_assignment(job.spark, members, job.options.clusters, settings)
        made = take_the_place_of(find_replaced_run(job), made, job)
        shown = present_assignment(made, count_moves_since_last_run(job, made))
    job.inherited_kind = made.plan.kind or job.kind_of(job.options.clusters)
    job.write(**made.tables)
    job.publish(shown)


COMMAND = JobCommand("assign", __doc__, AssignSettings, AssignOptions, run, uses_weights=False)
