"""Check the embedded engine, Java, Spark, the GraphFrames jars and the workers' Python.

example:
  netexp doctor --master spark://master:7077
"""

from collections.abc import Callable
from typing import Any, cast

from netexp_spark.cli.command import Tool
from netexp_spark.cli.settings import SessionOptions
from netexp_spark.cli.terminal import printable
from netexp_spark.engine.names import EMBEDDED, SPARK
from netexp_spark.runtime.errors import InputError, SetupError, root_cause


def run(options: SessionOptions) -> None:
    from netexp_spark.cli.sessions import Session
    from netexp_spark.engine.session import asks_for_connect, engine_of
    from netexp_spark.engine.spark import health
    from netexp_spark.engine.spark.java import find_java
    from netexp_spark.runtime.machine import free_bytes

    chosen, failed = Session(options.engine, options.master, dict(options.conf)), []

    def check(name: str, finding: Callable[[], str]) -> bool:
        try:
            text = f"ok      {name}: {finding()}"
        except Exception as error:
            cause = error if isinstance(error, InputError | SetupError) else root_cause(error)
            text = f"FAILED  {name}: {cause}"
            failed.append(name)
        print(printable(text), flush=True)
        return name not in failed

    def try_embedded() -> str:
        try:
            engine = engine_of(chosen.get())
            return f"{engine.cores} cores, and {free_bytes() / 2**30:.1f} GiB of memory free"
        finally:
            chosen.close()

    has_embedded = chosen.engine == EMBEDDED and check("Embedded engine", try_embedded)
    if options.engine != EMBEDDED and asks_for_connect(options.master, dict(options.conf)):
        try:
            check("Spark Connect", lambda: health.check_connect(cast(Any, engine_of(chosen.get()))))
        finally:
            chosen.close()
    elif options.engine != EMBEDDED:
        session = Session(SPARK, options.master, dict(options.conf))
        has_java = check("Java", find_java)
        check("GraphFrames", lambda: health.check_jars(session.conf.get("spark.jars.ivySettings")))
        try:
            if has_java and check("Spark", lambda: health.check_spark(session.get())):
                check("Workers", lambda: health.check_workers(session.get()))
        finally:
            session.close()
    if failed:
        aside = " The embedded engine works without them." if has_embedded else ""
        raise SetupError(f"Not ready: {' and '.join(failed)}. The remedies are above.{aside}")


COMMAND = Tool("doctor", __doc__, SessionOptions, run)
