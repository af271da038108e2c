"""What a table's columns hold, for choosing between columns whose names would all do.

Each answer comes from all the rows, so that no choice depends on the engine or the partitions.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows, keep, release
from netexp_spark.io.cells import Cells
from netexp_spark.io.status import Status
from netexp_spark.io.table import Table
from netexp_spark.io.values import MISSING_LABELS, TIME, without_point_zero

_MOST_OUTER_GROUPS = 1000
MOST_COLUMNS_TRIED = 12  # of those that no option or name points to


@dataclass(frozen=True)
class ColumnValues:
    """Some of a table's columns as text, with nulls for missing values, addressed by index."""

    rows: DataFrame

    def count_distinct(self, *columns: int) -> int:
        """The number of distinct values in a column, or of distinct combinations in several."""
        return count_rows(self._filled(*columns).distinct())

    def count_nodes(self, src: int, dst: int) -> int:
        return count_rows(self.distinct(src).union(self.distinct(dst)).distinct())

    def distinct(self, at: int) -> DataFrame:
        return self._filled(at).toDF("value").distinct()

    def is_unique(self, at: int) -> bool:
        return 0 < self.count_distinct(at) == count_rows(self._filled(at))

    def are_equal(self, one: int, other: int) -> bool:
        return self.rows.where(~_of(one).eqNullSafe(_of(other))).isEmpty()

    def determines(self, one: int, other: int) -> bool:
        """Whether rows that agree in one column agree in the other."""
        return self.count_distinct(one, other) <= self.count_distinct(one)

    def group_alike(self, one: int, other: int) -> bool:
        """Whether two columns divide the rows into the same groups."""
        counts = self.count_distinct(one), self.count_distinct(other)
        return counts[0] == counts[1] == self.count_distinct(one, other)

    def nesting(self, inner: int, outer: int) -> tuple[int, int, list[int], int]:
        """Measure how the groups of the column `inner` lie within those of `outer`.

        Returns the number of inner groups, and how many of them span several outer ones. Of the
        rest, it returns how many that have several rows lie in each outer one, and their rows
        beyond each one's first.
        """
        groups = self._filled(inner, outer).groupBy(_of(inner))
        spans = groups.agg(
            F.count("*").alias("rows"),
            F.min(_of(outer)).alias("outer"),
            (F.min(_of(outer)) != F.max(_of(outer))).alias("is_mixed"),
        )
        rows, is_whole = F.col("rows"), ~F.col("is_mixed")
        by_outer = spans.groupBy("outer").agg(
            F.count("*"),
            F.count_if("is_mixed"),
            F.count_if(is_whole & (rows > 1)),
            F.sum(F.when(is_whole, rows - 1).otherwise(0)),
        )
        found = by_outer.limit(_MOST_OUTER_GROUPS).collect()
        count, mixed, further = (sum(row[at] for row in found) for at in (1, 2, 4))
        return count, mixed, [row[3] for row in found], further

    def holds_any(self, at: int, words: Sequence[str]) -> bool:
        return not self.rows.where(F.lower(_of(at)).isin(*words)).isEmpty()

    def holds_times(self, at: int) -> bool:
        return self._filled(at).where(~_of(at).rlike(TIME)).isEmpty()

    def _filled(self, *columns: int) -> DataFrame:
        return self.rows.select(*map(_of, columns)).dropna()


@contextmanager
def values_of(table: Table, columns: Sequence[int]) -> Iterator[ColumnValues]:
    """Cache some columns for questions about their values. An unreadable one holds only nulls."""
    readable = sorted(set(columns) - table.unreadable())
    with table.explain_read_errors():
        rows = table.rows(readable)
        texts = {at: F.lit(None).cast("string") for at in columns}
        for cells in (Cells.of(table, rows, at) for at in readable):
            if cells.is_scalar:
                text = cells.value.cast("string")
                is_there = ~text.isin("", *MISSING_LABELS)
                texts[cells.index] = F.when(is_there, without_point_zero(text))
        data = rows.where(F.col("status") == Status.DATA.value)
        held = keep(data.select(*(text.alias(f"v{at}") for at, text in texts.items())))
        try:
            yield ColumnValues(held)
        finally:
            release(held)


def _of(at: int) -> Column:
    return F.col(f"v{at}")
