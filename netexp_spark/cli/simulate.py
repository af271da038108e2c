"""Run many experiments with a known effect, and measure each clustering's and estimator's error.

example:
  netexp simulate friends.csv --clusters out/launch unit --model realistic --out out/errors
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.experiment.estimation.names import CORRECTED
from netexp_spark.experiment.settings import UNIT
from netexp_spark.experiment.simulation.settings import SimulationSettings
from netexp_spark.graph.kind import Kind
from netexp_spark.runtime import progress
from netexp_spark.runtime.keywords import call_with_settings
from netexp_spark.runtime.options import InputTable

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


@dataclass(frozen=True, kw_only=True)
class SimulateOptions(GraphJobOptions):
    title = "the simulation"

    clusters: Annotated[
        Sequence[str],
        InputTable(
            f"run folders, tables of (id, cluster), or {UNIT}",
            "CLUSTERS",
            many=True,
            words=(UNIT,),
            columns=("id", "cluster"),
            short_columns=True,
        ),
    ]


def run(job: "Job[SimulateOptions]", settings: SimulationSettings) -> None:
    from netexp_spark.experiment.simulation.job import simulate
    from netexp_spark.io.node_tables import read_clusters
    from netexp_spark.report.simulate import finding, simulate_page
    from netexp_spark.results.presentation import Presentation

    graph, how = job.read_graph(), job.reading("clusters")
    for path in (path for path in job.options.clusters if path != UNIT):
        # Comparing with clusters that were made without the direction is what a rehearsal is for.
        if not (settings.directed and job.kind_of(path) == Kind()):
            job.require_same_kind(path)
    if settings.randomise is not None:
        job.record(estimators=[CORRECTED])
    with progress.stage("read", "Reading the clusters"):
        clusterings = {
            path: UNIT
            if path == UNIT
            else read_clusters(job.spark, path, known=job.known_ids, **how)
            for path in job.options.clusters
        }
    errors = call_with_settings(simulate, graph, clusterings, job.with_baseline(settings))
    job.write(errors=errors.coalesce(1))
    rows = [row.asDict() for row in errors.collect()]
    job.publish(Presentation({}, lambda summary: simulate_page(summary, rows), finding(rows)))


COMMAND = JobCommand("simulate", __doc__, SimulationSettings, SimulateOptions, run)
