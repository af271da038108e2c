"""Starting a session on either engine, and finding the engine behind a session or a frame."""

from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.base import Engine
from netexp_spark.engine.names import AUTO, EMBEDDED, ENGINES, SPARK
from netexp_spark.engine.spark import session as classic
from netexp_spark.engine.spark.engine import SparkEngine
from netexp_spark.runtime.errors import InputError, NeedsSpark, require_choice


def spark_session(
    *, master: str | None = None, conf: Mapping[str, str] | None = None, engine: str = SPARK
) -> SparkSession:
    """The running session if there is one, else a new one.

    `engine="embedded"` starts in a second and needs no Java, but holds the graph in memory. `auto`
    takes it unless there is a master or a Spark setting, as under spark-submit.

    On Spark, `master` and `conf` come first, then what spark-submit or spark-defaults.conf says.
    Only a local session that is started here gets netexp's own defaults for the rest.
    """
    chosen = choose_engine(engine, master, conf)
    if (running := running_session()) and (other := engine_of(running).name) != chosen:
        # PySpark's functions make their columns for one kind of session in each process.
        raise InputError(
            f"A session on the engine {other!r} is running, and a process can use one engine at a "
            f"time. Call its stop() first, or ask for engine={other!r}."
        )
    if chosen == SPARK:
        return classic.start(master, conf)
    try:
        from netexp_spark.engine.embedded.server import EmbeddedSession
    except ImportError as error:
        raise NeedsSpark(f"the embedded engine is not installed here ({error})") from None
    return running or EmbeddedSession.start()


def choose_engine(engine: str, master: str | None, conf: Mapping[str, str] | None) -> str:
    require_choice("--engine", engine, ENGINES)
    if engine == EMBEDDED and (master or conf):
        raise InputError(
            "The embedded engine takes no master and no Spark settings. "
            "Leave them out, or use --engine spark."
        )
    if engine != AUTO:
        return engine
    if master or conf or classic.is_asked_for():
        return SPARK
    return engine_of(running).name if (running := running_session()) else EMBEDDED


def running_session() -> SparkSession | None:
    if classic.is_connect_mode():
        from pyspark.sql.connect.session import SparkSession as ConnectSession

        return ConnectSession._get_default_session()  # type: ignore[return-value]
    return SparkSession.getActiveSession()


def engine_of(holder: SparkSession | DataFrame) -> Engine:
    spark: Any = getattr(holder, "sparkSession", holder)
    if isinstance(engine := getattr(spark, "engine", None), Engine):
        return engine
    classic.require_classic(spark)
    return SparkEngine(spark)
