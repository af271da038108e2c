"""Reading a baseline whose metric is still to be made from its rows."""

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.periods import SECONDS
from netexp_spark.experiment.plan.stages import seconds_of
from netexp_spark.experiment.settings import as_names
from netexp_spark.io.cells import Field
from netexp_spark.io.experiment_tables import open_outcomes
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.options import NodeTableReading
from netexp_spark.io.times import Times, last_second
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError


def with_baseline_log(
    spark: SparkSession, settings: DesignSettings, reading: NodeTableReading, known: KnownIds | None
) -> DesignSettings:
    """With the log's rows in place of the baseline. Dated ones have their `SECONDS`."""
    metric, named = settings.planned_metric, as_names(settings.covariate)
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
    opened = opened.with_fields(
        Field("_time", opened.table.position(settings.time, "--time"), "other")
    )
    rows, title = opened.read(opened.id_field(known))[0], f"The column {settings.time!r}"
    rows = Times(rows, "_time", title).with_seconds(SECONDS, None)
    if undated := count_rows(rows.where(F.col(SECONDS).isNull())):
        raise InputError(f"{title} is empty in {undated:,} rows. Fill those in, or remove them.")
    if settings.start_time is not None:
        is_earlier = last_second(F.col(SECONDS)) < seconds_of(settings.start_time)
        if later := count_rows(rows.where(~is_earlier)):
            progress.warn(
                f"{later:,} rows of the baseline are from {settings.start_time} on, when the "
                "experiment starts. They were left out."
            )
        rows = rows.where(is_earlier)
    return settings.with_values(baseline=rows)
