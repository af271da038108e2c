"""Assign whole clusters to the arms of an experiment.

example:
  netexp assign out/clusters --salt launch --arms control=0.8,treatment=0.2 --out out/launch
"""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import JobOptions
from netexp_spark.experiment.assignment.settings import AssignSettings
from netexp_spark.runtime import progress
from netexp_spark.runtime.options import InputTable, Whole

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


@dataclass(frozen=True, kw_only=True)
class AssignOptions(JobOptions):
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
    seed: Annotated[
        int, Whole("has no effect here, as the salt fixes the arms", least=-(2**63))
    ] = 0


def run(job: "Job[AssignOptions]", settings: AssignSettings) -> None:
    from netexp_spark.clustering.labels import check_clusters
    from netexp_spark.experiment.assignment.schemes import arm_sizes, randomise, size_counts
    from netexp_spark.experiment.measurements import baseline_values
    from netexp_spark.io.guess.ids import KnownIds
    from netexp_spark.io.node_tables import read_clusters
    from netexp_spark.report.assign import assign_page, finding
    from netexp_spark.results.presentation import Presentation

    with progress.stage("read", "Reading the clusters"):
        members = check_clusters(
            read_clusters(job.spark, job.options.clusters, **job.reading("clusters"))
        )
    job.known_ids = KnownIds.in_frame(lambda: members)
    baseline = baseline_values(job.spark, job.with_baseline(settings))
    with progress.stage("assign", "Assigning clusters to arms"):
        made = randomise(members, settings.randomisation, baseline)
        by_arm = arm_sizes(made, settings.randomisation.arms)
        arms, sizes = {arm: asdict(size) for arm, size in by_arm.items()}, size_counts(made)
    job.write(**made.tables)
    job.publish(
        Presentation(
            {"arms": arms}, lambda summary: assign_page(summary, sizes), finding(arms, sizes)
        )
    )


COMMAND = JobCommand("assign", __doc__, AssignSettings, AssignOptions, run)
