"""Rows such as `Total,1234`, which a spreadsheet or a report adds to its data."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.io.cells import Cells
from netexp_spark.io.status import Status

_WORDS = (
    *("total", "totals", "grand total", "subtotal", "sum", "overall", "all", "average", "mean"),
    *("gesamt", "summe", "gesamtergebnis", "totale", "totaal", "total général", "total general"),
    *("итого", "合计", "总计", "合計", "総計"),
)
# Where ids are text, only these count, as the other words could be someone's name.
_SURE_WORDS = ("total", "totals", "grand total")


def mark_totals(rows: DataFrame, node: Cells, first: Cells) -> DataFrame:
    """Give the status MAYBE_TOTAL to the rows that have a word such as Total for an id.

    If the id is empty, the word may be in the table's first column instead.
    """
    lacks_id = F.coalesce(node.value, F.lit("")) == ""
    signs = [_says(node, _WORDS)] + [_says(first, _WORDS) & lacks_id] * (first != node)
    is_total = (F.col("status") == Status.DATA.value) & reduce(or_, signs)
    status = F.when(is_total, Status.MAYBE_TOTAL.value).otherwise(F.col("status"))
    return rows.withColumn("status", status.cast("byte"))


def are_at_the_foot(rows: DataFrame, node: Cells, first: Cells) -> bool:
    """Whether every marked row has one of `_SURE_WORDS`, and has no data below it in its file."""
    is_marked = F.col("status") == Status.MAYBE_TOTAL.value
    if not rows.where(is_marked & ~_says(node, _SURE_WORDS) & ~_says(first, _SURE_WORDS)).isEmpty():
        return False
    marked = rows.where(is_marked).select(
        "file", F.col("split").alias("s"), F.col("line").alias("l")
    )
    later = (F.col("split") > F.col("s")) | (
        (F.col("split") == F.col("s")) & (F.col("line") > F.col("l"))
    )
    data = rows.where(F.col("status") == Status.DATA.value)
    return data.join(marked, "file", "inner").where(later).isEmpty()


def _says(cells: Cells, words: Sequence[str]) -> Column:
    """Whether the cell is one of the words, alone or as in `Total:` and `Total (25 users)`."""
    pattern = rf"^({'|'.join(words)})(:| *\(.*\):?)?\z"
    return F.coalesce(F.lower(cells.text).rlike(pattern), F.lit(False))
