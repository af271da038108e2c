"""Spark's defaults that would change a result: the time zone, and what a failed cast does."""

from collections.abc import Callable

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

_ZONE = "spark.sql.session.timeZone"
# Without ANSI mode, which is off in Spark 3.5, a failed cast would silently drop its row.
_RULES = {_ZONE: "UTC", "spark.sql.ansi.enabled": "true"}


def with_fixed_rules(spark: SparkSession, make: Callable[[], DataFrame]) -> DataFrame:
    """Call `make` with UTC and ANSI mode set, where the user has not chosen otherwise.

    Spark copies these settings into a query as it is built, so they can be unset straight after.
    """
    unset = [key for key in _RULES if spark.conf.get(key, None) is None]
    for key in unset:
        spark.conf.set(key, _RULES[key])
    try:
        return make()
    finally:
        for key in unset:
            spark.conf.unset(key)


def restore_orc_timestamps(frame: DataFrame) -> DataFrame:
    """Reinterpret ORC timestamps in the session's time zone, or in UTC if none is set.

    ORC stores a wall-clock time, which Spark takes to be in the machine's zone. The same file would
    otherwise give different instants on different machines.
    """
    times = [f.name for f in frame.schema if isinstance(f.dataType, T.TimestampType)]
    spark = frame.sparkSession
    assert spark._jvm is not None
    machine = spark._jvm.java.util.TimeZone.getDefault().getID()
    zone = spark.conf.get(_ZONE, None) or "UTC"
    clocks = {name: F.from_utc_timestamp(name, machine) for name in times}
    return frame.withColumns({name: F.to_utc_timestamp(at, zone) for name, at in clocks.items()})
