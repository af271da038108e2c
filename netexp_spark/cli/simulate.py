"""Run many experiments with a known effect, and measure each clustering's and estimator's error.

example:
  netexp simulate friends.csv --clusters out/launch unit --model realistic --out out/errors
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.experiment.settings import UNIT
from netexp_spark.experiment.simulation.settings import SimulationSettings
from netexp_spark.graph.kind import Kind
from netexp_spark.runtime import progress
from netexp_spark.runtime.keywords import call_with_settings
from netexp_spark.runtime.options import InputTable

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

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
    from netexp_spark.results.simulation import present_simulation

    graph = job.read_graph()
    for path in (path for path in job.options.clusters if path != UNIT):
        # Comparing with clusters that were made without the direction is what a rehearsal is for.
        if not (settings.directed and job.kind_of(path) == Kind()):
            job.require_same_kind(path)
    if settings.randomise is not None:
        job.record(estimators=settings.choose_estimators(has_arms=False))
    with progress.stage("read", "Reading the clusters"):
        tables = _read_clusterings(job, [path for path in job.options.clusters if path != UNIT])
    clusterings = {path: tables.get(path, UNIT) for path in job.options.clusters}
    if settings.has("switch_every"):
        job.record(beta=settings.effects, estimators=settings.estimators)
        settings = job.with_baseline_log(settings)
    else:
        settings = job.with_node_columns(job.with_baseline(settings), "nodes", "clusters")
    errors = call_with_settings(simulate, graph, clusterings, settings)
    job.write(errors=errors.coalesce(1))
    job.publish(present_simulation(errors))


def _read_clusterings(job: "Job[SimulateOptions]", paths: list[str]) -> dict[str, "DataFrame"]:
    """The tables share their reading flags, so a flag is refused only if none has a use for it."""
    from netexp_spark.io.format_options import UnusedOptions
    from netexp_spark.io.node_tables import read_clusters

    how: dict[str, Any] = job.reading("clusters")
    how["known"] = job.known_ids
    tables, unused_so_far = {}, set(how)
    for path in paths:
        try:
            tables[path] = read_clusters(job.spark, path, **how)
            unused_so_far.clear()
        except UnusedOptions as refusal:
            unused_so_far.intersection_update(refusal.unused)
            # After the last table, a flag that none could use is left in, to be refused.
            spared = set(refusal.unused) - (unused_so_far if path == paths[-1] else set())
            kept = {name: value for name, value in how.items() if name not in spared}
            tables[path] = read_clusters(job.spark, path, **kept)
    return tables


COMMAND = JobCommand("simulate", __doc__, SimulationSettings, SimulateOptions, run)
