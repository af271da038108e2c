"""Check a finished experiment, and estimate each arm's effect and what a launch would do.

example:
  netexp analyze outcomes.csv --assignment out/launch --metric spend \\
    --edges friends.csv --out out/result
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import JobOptions
from netexp_spark.experiment.analysis.looks import Looks
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.assignment.settings import TWO_LEVEL
from netexp_spark.io.options import AssignmentReading, GraphColumns, NodeTableReading
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import call_with_settings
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
    from netexp_spark.api.saved_assignment import load_assignment
    from netexp_spark.experiment.analysis.job import analyze
    from netexp_spark.io.experiment_tables import (
        open_assignment,
        open_outcomes,
        read_apart,
        read_together,
    )
    from netexp_spark.results.analysis import present_analysis

    if settings.previous is not None:
        settings = settings.with_values(previous=_read_looks(job, settings.previous))
    with progress.stage("read", "Opening the outcomes and the assignment"):
        reading, is_two_sided = (
            NodeTableReading(**job.reading("outcomes")),
            settings.randomise is not None,
        )
        measured = open_outcomes(
            job.spark,
            job.options.outcomes,
            settings.columns,
            reading,
            segments=settings.segments,
            are_events=settings.has("aggregate"),
        )
        settings, needs_history = _with_saved_plan(job, settings)
        hints: dict[str, Any] = {
            "likely_id": None if is_two_sided else reading.id,
            "with_level": settings.scheme == TWO_LEVEL,
        }
        how = AssignmentReading(**job.reading("assignment"), **hints)
        assigned = open_assignment(job.spark, job.options.assignment, how)
    if settings.edges is not None:
        settings = settings.with_values(edges=job.read_graph())
    job.require_same_kind(job.options.assignment)
    with progress.stage("read", "Reading the outcomes and the assignment"):
        if is_two_sided:
            outcomes, assignment = read_apart(measured, job.measured_ids, assigned, job.known_ids)
        else:
            outcomes, assignment = read_together(measured, assigned)
        if needs_history:
            with progress.listen(progress.Silence()):
                history = load_assignment(job.spark, job.options.assignment)
            assignment = replace(
                history, kind=None
            ).remembering_table()  # the kind is checked above
    made = call_with_settings(analyze, outcomes, assignment, settings)
    job.write(estimates=made.estimates.coalesce(1))
    if made.segments is not None:
        job.write(segments=made.segments.coalesce(1))
    job.publish(present_analysis(made))


def _with_saved_plan(
    job: "Job[AnalyzeOptions]", settings: AnalysisSettings
) -> tuple[AnalysisSettings, bool]:
    """A run folder remembers how its arms were drawn. What the user gave comes first.

    Also returns whether the run is part of a layer or continues another, which takes more to
    replay.
    """
    from netexp_spark.io.formats import saved_run_of
    from netexp_spark.io.saved_tables import read_saved_table

    if not (saved := saved_run_of(job.spark, job.options.assignment)):
        return settings, False
    folder, summary = saved
    shares = {arm: size["share"] for arm, size in summary.get("arms", {}).items()}
    needs_blocks = "blocks" in summary["tables"] and settings.edges is not None
    settings = settings.with_values(
        shares=settings.shares or shares or None,
        scheme=settings.scheme or summary["options"].get("scheme"),
        blocks=read_saved_table(job.spark, folder, "blocks", cluster="id", block="label")
        if needs_blocks
        else None,
    )
    return settings, "intervals" in summary or bool(summary["options"].get("layer"))


def _read_looks(job: "Job[AnalyzeOptions]", path: str) -> Looks:
    from netexp_spark.io.formats import saved_run_of

    saved = saved_run_of(job.spark, path)
    if not saved or "looks" not in saved[1]:
        raise InputError(
            f"--previous must be the run folder of `analyze --look`, and {path} is not."
        )
    return Looks(**saved[1]["looks"])


COMMAND = JobCommand("analyze", __doc__, AnalysisSettings, AnalyzeOptions, run)
