"""Ids from a graph or another table, which help to find and to check a table's column of ids."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import TWO_SIDED


@dataclass(frozen=True)
class KnownIds:
    """The ids that a table will be joined to."""

    names: Sequence[str]  # the names of the columns that the ids may be in
    # Yields the ids as text, in the column `value`.
    open_ids: Callable[[], AbstractContextManager[DataFrame]]

    @classmethod
    def in_frame(cls, ids: Callable[[], DataFrame], name: object = "id") -> "KnownIds":
        return cls(
            [str(name)],
            lambda: nullcontext(ids().select(F.col("id").cast("string").alias("value"))),
        )

    @classmethod
    def on_each_side_of(cls, graph: Graph) -> tuple["KnownIds", "KnownIds"]:
        """Those of the nodes that are measured, and of those that are randomised."""
        if graph.kind.name != TWO_SIDED:
            return cls.in_frame(lambda: graph.vertices), cls.in_frame(lambda: graph.vertices)
        return (
            cls.in_frame(lambda: graph.measured.vertices, graph.kind.influenced),
            cls.in_frame(lambda: graph.vertices, graph.kind.influencing),
        )
