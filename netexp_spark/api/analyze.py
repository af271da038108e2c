"""`analyze`: from the user's tables and runs to what the analysis takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

from pyspark.sql import SparkSession

from netexp_spark.api.last_stage import cut_into_periods, stages_of
from netexp_spark.api.saved_assignment import find_assignment, load_plan
from netexp_spark.api.switchback_log import read_spells
from netexp_spark.engine.foreign import session_for
from netexp_spark.experiment.analysis.categories import with_indicators
from netexp_spark.experiment.analysis.job import analyze_experiment
from netexp_spark.experiment.analysis.looks import Looks, start_look
from netexp_spark.experiment.analysis.outcomes import LoggedOutcomes
from netexp_spark.experiment.analysis.result import Analysis
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.analysis.stated_plan import agree_on_design
from netexp_spark.experiment.design.result import Design
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.schemes.table import ASSUMED_SCHEME, SCHEMES
from netexp_spark.experiment.plan.stages import Stage
from netexp_spark.graph.given import as_graph
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import has_text
from netexp_spark.graph.kind import TWO_SIDED
from netexp_spark.io.cells import Field
from netexp_spark.io.design_columns import warn_of_unused
from netexp_spark.io.experiment_tables import (
    OpenedTable,
    open_assignment,
    open_outcomes,
    read_apart,
    read_together,
)
from netexp_spark.io.formats import saved_run_of
from netexp_spark.io.guess.times import find_dated_columns
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.metrics_file import read_metrics_file
from netexp_spark.io.options import NO_COLUMN, AssignmentReading, ColumnName, NodeTableReading
from netexp_spark.io.source import Readable
from netexp_spark.io.spellings import require_same_spelling
from netexp_spark.io.table import is_path
from netexp_spark.io.without_ids import lacks_ids, read_without_ids
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.options import Option
from netexp_spark.runtime.remembering import recall
from netexp_spark.runtime.reported import reported
from netexp_spark.runtime.settings import as_names


@dataclass(frozen=True, kw_only=True)
class AnalysisKeywords(AnalysisSettings):
    """On the command line, these four are among the options for reading the tables."""

    id: Annotated[ColumnName | None, Option("the outcomes' column of ids")] = None
    assignment_id: Annotated[ColumnName | None, Option("the assignment's column of ids")] = None
    arm: Annotated[ColumnName | None, Option("its column of arms")] = None
    cluster: Annotated[ColumnName | None, Option("its column of clusters, or none")] = None


@keywords_from(AnalysisKeywords)
@reported("analyze")
def analyze(
    outcomes: Readable, assignment: Readable | Design, settings: AnalysisKeywords
) -> Analysis:
    """Check a finished experiment, and estimate each arm's effect on each metric.

    With `edges`, the headline estimator is `corrected`, which estimates the effect of a launch.
    With a two-sided graph, the assignment is of one side and the outcomes are of the other.

    A `Design`, a run folder, and a table from `assign` or `read_assignment` know how their arms
    were drawn, as does a switchback's schedule. For any other table, give `strata`, `probability`
    or `saturation`, or `scheme` and any unequal `arms`. Otherwise the result's `assumed` says what
    was taken for them.

    Args:
        outcomes: a row for each node, or with `aggregate` for each event
        assignment: one of those, or a table of ids, arms and any clusters
        settings: keywords, one for each option of `AnalysisKeywords`

    Returns:
        An `Analysis`, with the `decision` if a metric is a goal, the tables `scorecard` and
        `estimates`, the `checks`, and whether the comparison can be `trusted`.

    References:
        Bell and McCaffrey (2002), for the error bars. Lin (2013), for covariates. Borusyak and
        Hull (2023) and Adão, Kolesár and Morales (2019), for `corrected`.

    Example:
        >>> import pandas as pd, netexp_spark as ne
        >>> people = pd.DataFrame({"user_id": range(60), "arm": ["control", "treatment"] * 30})
        >>> people["spend"] = people.user_id % 5 + 2 * (people.arm == "treatment")
        >>> result = ne.analyze(people, people, metric="spend")
        >>> result.trusted, result.recommended, round(result.estimates.first().estimate, 6)
        (True, 'difference', 2.0)
    """
    assignment = assignment.assignment if isinstance(assignment, Design) else assignment
    spark = session_for(outcomes, assignment, settings.edges)
    graph = None if settings.edges is None else as_graph(settings.edges, settings, spark)
    if graph and graph.kind.name == TWO_SIDED:
        settings = settings.with_values(randomise=graph.kind.influencing)
    columns = AssignmentReading(
        id=settings.assignment_id, arm=settings.arm, cluster=settings.cluster, prefix="assignment-"
    )
    log = outcomes, NodeTableReading(id=settings.id)
    return read_and_analyze(spark, log, (assignment, columns), settings, lambda: graph)


def read_and_analyze(
    spark: SparkSession,
    outcomes: tuple[Readable, NodeTableReading],
    assignment: tuple[Readable, AssignmentReading],
    settings: AnalysisSettings,
    read_graph: Callable[[], Graph | None],
) -> Analysis:
    """The graph takes longest to read, so it waits until the other tables' columns are found."""
    (log, log_reading), (arms, arms_reading) = outcomes, assignment
    if is_path(settings.metrics):
        settings = settings.with_metrics(read_metrics_file(spark, settings.metrics))
    looks, is_two_sided = _start_look(spark, settings), settings.randomise is not None
    with progress.stage("read", "Opening the outcomes and the assignment"):
        plan = recall(arms, Plan) or load_plan(spark, arms)
        settings = settings if plan is None else agree_on_design(plan, settings)
        switched = find_assignment(spark, arms) if plan and plan.timetable else None
        settings = settings.for_switchback() if switched else settings
        measured = open_outcomes(
            spark,
            log,
            settings.columns,
            log_reading,
            segments=settings.segments,
            are_events=settings.are_events,
            where=settings.outcomes_where,
            counted=settings.counted,
            covariates=settings.covariates,
            categories=as_names(settings.category),
        )
    if switched:
        graph = _read_graph_for(plan, arms, read_graph)
        with progress.stage("read", "Joining the rows to the schedule"):
            logged, spells = read_spells(measured, switched, graph, settings)
        # The spells already hold all that the graph has to say.
        return analyze_experiment(logged, spells, plan, None, settings, looks)
    with progress.stage("read", "Opening the outcomes and the assignment"):
        stages = stages_of(plan.stages if plan else (), settings.times[0])
        dated = _find_dates(measured, stages, settings)
        scheme = SCHEMES[plan.scheme if plan else settings.scheme or ASSUMED_SCHEME]
        hints = {
            "likely_id": None if is_two_sided else log_reading.id,
            "with_level": scheme.splits_clusters,
            "exact_ids": arms_reading.exact_ids or (plan is not None and not is_path(arms)),
        }
        assigned = open_assignment(
            spark,
            arms,
            arms_reading.with_values(**hints),
            strata=as_names(settings.strata),
            probability=settings.probability,
            saturation=settings.saturation,
        )
        if plan is None and not (settings.stated_design or settings.has("scheme")):
            warn_of_unused(
                assigned.table, assigned.taken, "--strata", "--probability", "--saturation"
            )
        if settings.sample_weight is None:
            warn_of_unused(measured.table, measured.taken, "--sample-weight")
    graph = _read_graph_for(plan, arms, read_graph)
    with progress.stage("read", "Reading the outcomes and the assignment"):
        measured = measured.with_fields(*dated)
        is_one_table = log is arms or (is_path(log) and is_path(arms) and str(log) == str(arms))
        needs_ids = graph is not None or settings.are_events
        if graph and is_two_sided:
            users, items = KnownIds.on_each_side_of(graph)
            tables = read_apart(measured, users, assigned, items)
        elif is_one_table and not needs_ids and lacks_ids(measured, assigned):
            tables = read_without_ids(measured, assigned)
        else:
            tables = read_together(measured, assigned, is_one_table=is_one_table)
            if graph and has_text(graph.vertices, "id") and has_text(tables.assignment, "id"):
                nodes = graph.vertices.select("id").toDF("value")
                require_same_spelling(tables.assignment, nodes, assigned.table.name)
        titles = {field.name: measured.table.columns[field.index] for field in dated}
        with measured.table.explain_read_errors():
            rows, calendar, done = cut_into_periods(tables.outcomes, titles, stages, settings)
    worded = [field.name for field in measured.fields if field.role == "segment"]
    rows, settings = with_indicators(rows, worded, settings)
    logged = LoggedOutcomes(
        rows, tables.filtered, done, calendar, measured.table.explain_read_errors
    )
    return analyze_experiment(logged, tables.assignment, plan, graph, settings, looks)


def _read_graph_for(
    plan: Plan | None, arms: Readable, read_graph: Callable[[], Graph | None]
) -> Graph | None:
    graph = read_graph()
    if plan and plan.kind:
        remedy = ". To use its table all the same, name that table inside the folder"
        what = (str(arms), remedy) if is_path(arms) else ("The assignment", "")
        plan.kind.require_same(graph.kind if graph else None, *what)
    return graph


def _find_dates(
    outcomes: OpenedTable, stages: Sequence[Stage], settings: AnalysisSettings
) -> list[Field]:
    """The columns that may date the rows. They matter only if there is a start."""
    table = outcomes.table
    for name in filter(settings.has, () if stages else ("time", "end")):
        raise InputError(
            f"--{name} needs to know when the arms took effect. Give --start, or the run of "
            "`assign` or `design`, without which a switchback's schedule is not enough. Or use "
            "--outcomes-where."
        )
    if not stages or (settings.time == NO_COLUMN and NO_COLUMN not in table.columns):
        return []
    if settings.time is not None:
        return [outcomes.time_field(settings.time)]
    found = find_dated_columns(table, [f.index for f in outcomes.fields if f.role != "segment"])
    return [Field(f"_time{at}", at, "other") for at in found]


def _start_look(spark: SparkSession, settings: AnalysisSettings) -> Looks | None:
    if settings.planned_look is None:
        return None
    previous = settings.previous
    if is_path(previous):
        saved = saved_run_of(spark, previous)
        if not saved or "looks" not in saved[1]:
            raise InputError(
                f"--previous must be the run folder of `analyze --look`, and {previous} is not."
            )
        previous = Looks.in_summary(saved[1]["looks"])
    elif previous is not None:
        previous = previous.looks if isinstance(previous, Analysis) else None
        if previous is None:
            raise InputError(
                "previous must be the Analysis of an earlier look. Give that, or leave it out."
            )
    return start_look(*settings.planned_look, settings.level, previous)
