"""Materialising frames on a Connect server, in the best way that the server allows.

Spark 4 has checkpoints. Spark 3.5 can only cache, and serverless platforms may refuse even that.
"""

import atexit
import weakref
from collections import deque
from contextlib import suppress
from functools import cached_property
from typing import Any, cast
from uuid import uuid4

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.arrow import is_connect

_checkpoints: weakref.WeakSet[Any] = weakref.WeakSet()  # PySpark's plans for them


def checkpoint(frame: DataFrame) -> DataFrame:
    """Make a local checkpoint, which lasts while any frame refers to it, or until Python exits."""
    saved: Any = frame.localCheckpoint()
    if is_connect(frame.sparkSession):  # the plugin's calls also work on a classic session
        _checkpoints.add(saved._plan)
    return cast(DataFrame, saved)


@atexit.register
def _release_checkpoints() -> None:
    """Release the remaining checkpoints while Python can still run threads.

    PySpark would do it as the interpreter shuts down. A request with a token needs a new thread,
    and would then wait for it for ever.
    """
    for plan in list(_checkpoints):
        client = plan._spark_session.client
        policies = client.get_retry_policies()
        client.set_retry_policies([])  # a server that has gone would be tried for ten minutes
        try:
            plan.__del__()
        finally:
            plan._spark_session = None  # so that it is not released again
            client.set_retry_policies(policies)


class HeldFrames:
    """Finds out what one session's server supports, and tracks the views that were made there."""

    def __init__(self, spark: SparkSession) -> None:
        self._spark = spark
        self._unused: deque[str] = deque()  # views to which no query refers any more

    @cached_property
    def can_checkpoint(self) -> bool:
        try:
            return checkpoint(self._spark.range(1)).count() == 1
        except (PySparkException, NotImplementedError):
            return False

    @cached_property
    def can_cache(self) -> bool:
        try:
            self._spark.range(-1, 0).persist().unpersist()
        except PySparkException:
            return False
        return True

    def hold(self, frame: DataFrame) -> DataFrame:
        """Checkpoint the frame if possible. Otherwise make it a view, cached if possible."""
        if self.can_checkpoint:
            return checkpoint(frame)
        view = self.as_view(frame)
        if self.can_cache:
            view.persist().count()
        return view

    def as_view(self, frame: DataFrame) -> DataFrame:
        """Return the same rows through a temporary view, so that queries on them stay short.

        The view is dropped once no frame refers to it.
        """
        self.release_unused()
        frame.createTempView(name := f"netexp_{uuid4().hex}")
        view: Any = self._spark.table(name)
        # Every frame that is derived from this one refers to its plan, so the view is unused once
        # the plan is collected. The garbage collector may run in the middle of a call to the
        # server, so the finaliser only notes the name, for `release_unused` to drop.
        weakref.finalize(view._plan, self._unused.append, name)
        return view

    def release(self, frame: DataFrame) -> None:
        """Uncache a held frame. PySpark itself frees a checkpoint once no frame refers to it."""
        if not self.can_checkpoint and self.can_cache:
            frame.unpersist()

    def release_unused(self) -> None:
        """Drop the views to which no frame refers any more."""
        with suppress(IndexError):  # another thread may take the last name
            while True:
                self._spark.catalog.dropTempView(self._unused.popleft())
