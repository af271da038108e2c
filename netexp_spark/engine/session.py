"""Starting a session on either engine, and finding the engine behind a session or a frame."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.arrow import is_connect
from netexp_spark.engine.base import Engine
from netexp_spark.engine.connect import session as connect
from netexp_spark.engine.names import AUTO, EMBEDDED, ENGINE_ATTRIBUTE, ENGINES, SPARK
from netexp_spark.engine.spark import session as classic
from netexp_spark.engine.spark.access import private_settings
from netexp_spark.engine.spark.engine import SparkEngine
from netexp_spark.runtime import secrets
from netexp_spark.runtime.errors import InputError, NeedsSpark, require_choice


def spark_session(
    *, master: str | None = None, conf: Mapping[str, str] | None = None, engine: str = SPARK
) -> SparkSession:
    """The running session if there is one, else a new one.

    On Spark, `master` and `conf` come first, then what spark-submit or spark-defaults.conf says.
    Only a local session that is started here gets netexp's own defaults for the rest.

    Args:
        master: a Spark master, or a Spark Connect server as `sc://HOST`
        conf: Spark settings
        engine: `spark`, `embedded` or `auto`. The embedded engine starts in a second and needs no
            Java, but holds the graph in memory. `auto` takes it unless there is a master or a
            Spark setting, as under spark-submit.

    Returns:
        A SparkSession, whose DataFrames have the same methods on either engine.

    Example:
        >>> import netexp_spark as ne
        >>> ne.spark_session(engine="auto").range(3).count()
        3
    """
    # PySpark repeats this on every Arrow call, in the driver and in each worker.
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    chosen = choose_engine(engine, master, conf)
    if (running := running_session()) and (other := engine_of(running).name) != chosen:
        # PySpark's functions make their columns for one kind of session in each process.
        raise InputError(
            f"A session on the engine {other!r} is running, and a process can use one engine at a "
            f"time. Call its stop() first, or ask for engine={other!r}."
        )
    if chosen == SPARK:
        return _start_spark(_settings(master, conf), running)
    try:
        from netexp_spark.engine.embedded.server import EmbeddedSession
    except ImportError as error:
        raise NeedsSpark(f"the embedded engine is not installed here ({error})") from None
    return running or EmbeddedSession.start()


def choose_engine(engine: str, master: str | None, conf: Mapping[str, str] | None) -> str:
    """Check the value of `--engine`, and resolve `auto` to `spark` or `embedded`."""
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


def asks_for_connect(master: str | None, conf: Mapping[str, str] | None) -> bool:
    """Whether these arguments, or the environment, select Spark Connect."""
    return connect.is_asked_for(classic.read_external_settings() | _settings(master, conf))


def running_session() -> SparkSession | None:
    if connect.CONNECT_MODE in os.environ:
        return connect.running_session()
    return SparkSession.getActiveSession()


def engine_of(holder: SparkSession | DataFrame) -> Engine:
    """The engine that runs a session or a frame."""
    spark: Any = getattr(holder, "sparkSession", holder)
    if not is_connect(spark):
        return SparkEngine(spark)
    if ENGINE_ATTRIBUTE not in vars(spark):
        from netexp_spark.engine.connect.engine import ConnectEngine

        vars(spark)[ENGINE_ATTRIBUTE] = ConnectEngine(spark)
    engine: Engine = vars(spark)[ENGINE_ATTRIBUTE]
    return engine


def _settings(master: str | None, conf: Mapping[str, str] | None) -> dict[str, str]:
    return dict(conf or {}) | ({"spark.master": master} if master else {})


def _start_spark(settings: dict[str, str], running: SparkSession | None) -> SparkSession:
    """Return the running session, or else start a classic or a Connect one, as the settings say."""
    chosen = classic.read_external_settings() | settings
    secrets.remember(chosen.items())
    wants_connect = connect.is_asked_for(chosen)
    if running and wants_connect and not is_connect(running):
        raise InputError(
            "A classic Spark session is running, so this process cannot use Spark Connect too. "
            "Call its stop() first."
        )
    if running:
        return running
    if wants_connect:
        kind = {key: chosen[key] for key in ("spark.remote", "spark.api.mode") if key in chosen}
        master = connect.master_of(chosen)
        is_ours = master.startswith("local") and "PYSPARK_GATEWAY_PORT" not in os.environ
        private = private_settings(master, chosen) if is_ours else {}
        with warnings.catch_warnings():
            # PySpark starts its server with these, and then tries in vain to set them again.
            for key in private:
                warnings.filterwarnings("ignore", f"Failed to set {key} ")
            return connect.start(private | kind | settings)
    os.environ.pop(connect.CONNECT_MODE, None)  # a Connect session leaves it behind
    return classic.start(settings)
