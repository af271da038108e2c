"""A column that says of each edge whether it has a direction, as Gephi's `Type` does."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.io import names
from netexp_spark.io.cells import Field
from netexp_spark.io.table import Table

_BOTH_WAYS = ("undirected", "mutual")
_NOT_DIRECTED = ("false", "f", "no", "n", "0")


def find_direction(table: Table, taken: Sequence[Field]) -> Field | None:
    """The column with words such as Undirected, or a column of truths named `directed`."""
    spare = table.unused_columns(*(field.index for field in taken))
    for at, values in (table.first_values(spare) if spare else {}).items():
        if _asks_if_directed(table, at) or {"directed", "undirected"} & set(map(str.lower, values)):
            return Field("direction", at, "other")
    return None


def with_reverses(edges: DataFrame, table: Table, direction: Field) -> DataFrame:
    """Add the reverse of each edge that has no direction."""
    words = _BOTH_WAYS + _NOT_DIRECTED * _asks_if_directed(table, direction.index)
    is_mutual = F.lower(F.col(direction.name).cast("string")).isin(*words)
    mutual = edges.where(is_mutual & (F.col("src") != F.col("dst")))
    reverses = mutual.select("dst", "src", *edges.columns[2:]).toDF(*edges.columns)
    return edges.union(reverses).drop(direction.name)


def _asks_if_directed(table: Table, at: int) -> bool:
    return names.plain(table.columns[at]) in ("directed", "isdirected")
