"""Check an experiment, estimate what a launch would do, and decide on it.

examples:
  netexp analyze events.csv --assignment out/launch --time date --metrics metrics.toml \\
    --edges friends.csv --out out/decision
  netexp analyze outcomes.csv --assignment out/launch --metric spend \\
    --edges friends.csv --out out/result
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import JobOptions
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.io.options import AssignmentReading, GraphColumns, NodeTableReading
from netexp_spark.runtime.options import InputTable

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


@dataclass(frozen=True, kw_only=True)
class AnalyzeOptions(GraphColumns, JobOptions):
    title = "the analysis"

    outcomes: Annotated[
        str,
        InputTable(
            "a row for each node, or with --aggregate for each event",
            "OUTCOMES",
            positional=True,
            columns=("id",),
        ),
    ]
    assignment: Annotated[
        str,
        InputTable(
            "a run folder, or a table of (id, arm) and perhaps cluster",
            columns=("id", "arm", "cluster"),
            short_columns=True,
        ),
    ]


def run(job: "Job[AnalyzeOptions]", settings: AnalysisSettings) -> None:
    from netexp_spark.api.analyze import read_and_analyze
    from netexp_spark.results.analysis import present_analysis

    made = read_and_analyze(
        job.spark,
        (job.options.outcomes, NodeTableReading(**job.reading("outcomes"))),
        (job.options.assignment, AssignmentReading(**job.reading("assignment"))),
        settings,
        lambda: None if settings.edges is None else job.read_graph(),
    )
    tables = {name: getattr(made, name) for name in ("estimates", "scorecard", "segments", "weeks")}
    job.write(**{name: table.coalesce(1) for name, table in tables.items() if table is not None})
    job.publish(present_analysis(made))


COMMAND = JobCommand("analyze", __doc__, AnalysisSettings, AnalyzeOptions, run)
