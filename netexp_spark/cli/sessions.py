"""A command's Spark session: started when needed, and changed only if the command started it."""

from collections.abc import Mapping

from pyspark.sql import SparkSession

from netexp_spark.runtime import progress
from netexp_spark.runtime.session import is_local, spark_session


class Session:
    def __init__(self, master: str | None, conf: Mapping[str, str]) -> None:
        self.master, self.conf = master, conf
        self._spark: SparkSession | None = None
        self._is_ours = False
        self._checkpoints: str | None = None

    def get(self) -> SparkSession:
        if self._spark is None:
            self._is_ours = SparkSession.getActiveSession() is None
            with progress.stage("start", "Starting Spark"):
                self._spark = spark_session(master=self.master, conf=self.conf)
        context = self._spark.sparkContext
        if (
            self._checkpoints
            and self._is_ours
            and not (is_local(context) or context.getCheckpointDir())
        ):
            context.setCheckpointDir(self._checkpoints)
        return self._spark

    def checkpoint_in(self, folder: str) -> None:
        """For a cluster, where local checkpoints die with an executor. All must reach it."""
        self._checkpoints = folder

    def clear(self) -> None:
        """Free whatever a finished job left cached."""
        if self._spark and self._is_ours:
            self._spark.catalog.clearCache()
            for cached in self._spark.sparkContext._jsc.getPersistentRDDs().values():
                cached.unpersist(False)

    def close(self) -> None:
        if self._spark and self._is_ours:
            self._spark.stop()
