"""Reading a baseline whose metric is still to be made from its rows."""

from typing import TypeVar

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.metrics import Metric
from netexp_spark.experiment.periods import SECONDS
from netexp_spark.experiment.plan.stages import seconds_of
from netexp_spark.experiment.simulation.settings import SimulationSettings
from netexp_spark.io.experiment_tables import TIME, open_outcomes
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.options import NodeTableReading
from netexp_spark.io.times import Times, last_second, require_dated
from netexp_spark.runtime import progress
from netexp_spark.runtime.wording import format_count

WithLog = TypeVar("WithLog", DesignSettings, SimulationSettings)


def with_baseline_log(
    spark: SparkSession, settings: WithLog, reading: NodeTableReading, known: KnownIds | None
) -> WithLog:
    """With the log's rows in place of the baseline. Dated ones have their `SECONDS`."""
    metric: Metric = settings.planned_metric
    named: list[str] = settings.baseline_columns[1:]
    opened = open_outcomes(
        spark,
        settings.baseline,
        [*metric.sources, *named],
        reading,
        are_events=metric.is_of_events,
        counted=metric.sources if metric.aggregate == "count" else (),
    )
    if settings.time is None:
        return settings.with_values(baseline=opened.read(opened.id_field(known))[0])
    opened = opened.with_fields(opened.time_field(settings.time))
    rows, title = opened.read(opened.id_field(known))[0], f"The column {settings.time!r}"
    rows = Times(rows, TIME, title).with_seconds(SECONDS, None)
    require_dated(title, count_rows(rows.where(F.col(SECONDS).isNull())))
    if isinstance(settings, DesignSettings) and settings.start_time is not None:
        is_earlier = last_second(F.col(SECONDS)) < seconds_of(settings.start_time)
        if later := count_rows(rows.where(~is_earlier)):
            subject = format_count(later, "row of the baseline is", "rows of the baseline are")
            progress.warn(
                f"{subject} from {settings.start_time} on, when the experiment starts. Such rows "
                "were left out."
            )
        rows = rows.where(is_earlier)
    return settings.with_values(baseline=rows)
