"""Assign whole clusters to the arms of an experiment.

examples:
  netexp assign out/clusters --salt launch --arms control=0.8,treatment=0.2 --out out/launch
  netexp assign out/launch --previous out/launch --arms control=0.5,treatment=0.5 --out out/ramp
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import JobOptions
from netexp_spark.experiment.assignment.settings import AssignSettings
from netexp_spark.io.options import GraphColumns
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import InputTable

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job
    from netexp_spark.experiment.assignment.schemes import Assignment


@dataclass(frozen=True, kw_only=True)
class AssignOptions(GraphColumns, JobOptions):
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


def check(settings: AssignSettings, options: AssignOptions) -> None:
    for name in ("src", "dst", "where", "weight", "nodes"):
        if options.has(name) and not settings.has("edges"):
            raise InputError(f"--{name} is about the graph. Give --edges too, or leave it out.")


def run(job: "Job[AssignOptions]", settings: AssignSettings) -> None:
    from netexp_spark.api.assign import make_assignment
    from netexp_spark.clustering.labels import check_clusters
    from netexp_spark.io.guess.ids import KnownIds
    from netexp_spark.io.node_tables import read_clusters
    from netexp_spark.results.assignment import present_assignment

    with progress.stage("read", "Reading the clusters"):
        members = check_clusters(
            read_clusters(job.spark, job.options.clusters, **job.reading("clusters"))
        )
    job.known_ids = KnownIds.in_frame(lambda: members)
    settings = job.with_baseline(settings)
    if settings.edges is not None:
        settings = settings.with_values(edges=job.read_graph())
        job.require_same_kind(job.options.clusters)
    with progress.stage("assign", "Assigning clusters to arms"):
        made = make_assignment(job.spark, members, settings)
        shown = present_assignment(made)
    warn_if_overwriting_moves_nodes(job, made)
    how, job.inherited_kind = made.how, made.kind or job.kind_of(job.options.clusters)
    job.record(
        salt=how.salt, scheme=how.scheme, layer=how.layer, traffic=how.layer and str(how.traffic)
    )
    job.write(**made.tables)
    job.publish(shown)


def warn_if_overwriting_moves_nodes(job: "Job[Any]", made: "Assignment") -> None:
    """A run with the same salt as the one that it replaces is probably meant to carry it on."""
    from netexp_spark.api.saved_assignment import randomisation_in
    from netexp_spark.experiment.assignment.continuation import count_moves
    from netexp_spark.io.formats import saved_run_of
    from netexp_spark.io.saved_tables import read_saved_table

    if not job.options.overwrite or made.changes is not None:
        return
    try:
        saved = saved_run_of(job.spark, job.options.out)
        if not saved or not (how := randomisation_in(saved[1])) or how.salt != made.how.salt:
            return
        with progress.listen(progress.Silence()):
            replaced = read_saved_table(job.spark, saved[0], "assignment", id="id", arm="label")
    except InputError:  # a damaged run is a good reason to overwrite it
        return
    if moved := count_moves(replaced, made.nodes)["moved"]:
        progress.warn(
            f"The run that this replaces has the same salt, but {moved:,} nodes now get another "
            "arm. To ramp a running experiment or add nodes to it, use `netexp assign --previous` "
            "instead."
        )


COMMAND = JobCommand("assign", __doc__, AssignSettings, AssignOptions, run, check)
