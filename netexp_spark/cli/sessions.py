"""A command's session: started when needed, and changed only if the command started it."""

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar

from pyspark.sql import SparkSession

from netexp_spark.cli.terminal import printable
from netexp_spark.engine.names import AUTO, SPARK
from netexp_spark.engine.session import choose_engine, engine_of, running_session, spark_session
from netexp_spark.runtime import progress, secrets
from netexp_spark.runtime.errors import NeedsSpark

Result = TypeVar("Result")


class Session:
    def __init__(self, engine: str, master: str | None, conf: Mapping[str, str]) -> None:
        secrets.remember(conf.items())
        self.engine, self.master, self.conf = choose_engine(engine, master, conf), master, conf
        self._is_ours = running_session() is None
        self._may_change_engine = engine == AUTO and self._is_ours
        self._spark: SparkSession | None = None
        self._checkpoints: str | None = None

    def get(self) -> SparkSession:
        if self._spark is None:
            title = "Starting Spark" if self.engine == SPARK else "Starting the embedded engine"
            with progress.stage("start", title):
                self._spark = spark_session(master=self.master, conf=self.conf, engine=self.engine)
        if self._checkpoints and self._is_ours:
            engine_of(self._spark).checkpoint_in(self._checkpoints)
        return self._spark

    def attempt(self, work: Callable[[], Result]) -> Result:
        """Under `auto`, work that the embedded engine cannot serve starts again on Spark."""
        try:
            return work()
        except NeedsSpark as error:
            if not self._may_change_engine:
                raise
            print(printable(f"netexp: using Spark, as {error.reason}."), file=sys.stderr)
        self.close()
        self.engine = SPARK
        return work()

    def checkpoint_in(self, folder: str) -> None:
        """Keep checkpoints in a folder that every executor can reach.

        On a cluster, a local checkpoint is lost with its executor.
        """
        self._checkpoints = folder

    def clear(self) -> None:
        """Free whatever a finished job left cached."""
        if self._spark and self._is_ours:
            engine_of(self._spark).release_all()

    def close(self) -> None:
        if self._spark and self._is_ours:
            with suppress(Exception):  # a session that has died cannot clear up
                engine_of(self._spark).remove_checkpoints()
            self._spark.stop()
        self._spark = None
