"""Some edge lists start with a line of counts, such as `5 6` for five nodes and six edges."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError


def is_counts_line(table: Table, other_rows: int, other_ids: DataFrame) -> bool:
    """Whether `table.counts` describes the other rows, whose ids are in the text column `id`."""
    nodes, edges = table.counts[0], table.counts[-1]
    could_be_edge = len(table.counts) == table.width
    is_lone = len(table.counts) == 1
    if edges != other_rows and not is_lone:
        return False
    distinct, highest, names_edges = other_ids.agg(
        F.count_distinct("id"),
        F.max(F.when(F.col("id").rlike(r"^[0-9]{1,18}\z"), F.col("id").cast("long"))),
        F.max(F.col("id") == str(edges)),
    ).collect()[0]
    fits = nodes == distinct or (highest is not None and distinct < nodes and highest <= nodes)
    if not could_be_edge:
        return fits or edges == other_rows
    if nodes == distinct and names_edges:
        raise InputError(
            f"{table.name}: its first row, {' '.join(map(str, table.counts))}, could be an edge or "
            f"the numbers of nodes and edges. Pass {table.options.flag('header')} to skip it, or "
            f"--no-{table.options.prefix}header to keep it."
        )
    return bool(fits and not names_edges)
