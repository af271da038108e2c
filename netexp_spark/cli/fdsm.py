"""Find the pairs that co-occur more than their popularity explains.

example:
  netexp fdsm ratings.csv --src user --dst film --project film --top 1000 --out out/films
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import EdgesPath, JobOptions
from netexp_spark.cooccurrence.settings import FdsmSettings
from netexp_spark.io.options import EdgeColumns, EdgeReading, NameReading, ReadOptions
from netexp_spark.runtime import progress
from netexp_spark.runtime.keywords import call_with_settings

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


@dataclass(frozen=True, kw_only=True)
class FdsmOptions(EdgeColumns, JobOptions):
    title = "the graph"

    edges: EdgesPath


def run(job: "Job[FdsmOptions]", settings: FdsmSettings) -> None:
    from netexp_spark.cooccurrence.job import fdsm
    from netexp_spark.io.bipartite import read_pairs, read_with_side
    from netexp_spark.io.known_ids import KnownIds
    from netexp_spark.io.node_tables import read_names
    from netexp_spark.results.pairs import present_pairs

    options, truth, labels = job.options, None, None
    with progress.stage("read", "Reading the graph"):
        how = EdgeReading(
            src=options.src, dst=options.dst, where=options.where, **job.reading("edges")
        )
        edges, side = read_with_side(job.spark, options.edges, settings.project, how)
        if settings.truth is not None:
            truth = read_pairs(job.spark, settings.truth, ReadOptions(**job.reading("truth")))
        if settings.labels is not None:
            known = KnownIds.in_frame(lambda: edges.select(side).toDF("id"))
            labels = read_names(
                job.spark, settings.labels, NameReading(known=known, **job.reading("labels"))
            )
    # The reader has named the two sides src and dst, whatever the file calls them.
    settings = settings.with_values(project=side, src="src", dst="dst", truth=truth, labels=labels)
    found = call_with_settings(fdsm, edges, settings)
    job.write(pairs=found.pairs, edges=found.edges, related=found.related)
    job.publish(present_pairs(found))


COMMAND = JobCommand("fdsm", __doc__, FdsmSettings, FdsmOptions, run)
