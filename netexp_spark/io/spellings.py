"""UUIDs and other hexadecimal ids, which are the same in capitals and in small letters.

They are not simply put in small letters, since ids come back as they went in, and an id's hash may
decide its arm. A spelling changes only where it meets another spelling of the same id.
"""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.runtime.errors import InputError

_HEXADECIMAL = r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|^(0x)?[0-9a-f]{16,}\z"


def is_hexadecimal(text: Column) -> Column:
    return text.rlike(_HEXADECIMAL)


def with_one_spelling(rows: DataFrame, columns: Sequence[str]) -> DataFrame:
    """Give an id that these columns spell in several ways just one of them."""
    spellings = _spellings_in(rows.select(F.explode(F.array(*columns)).alias("value")))
    for name in columns:
        rows = _respell(rows, name, spellings)
    return rows


def spelled_like(rows: DataFrame, ids: DataFrame) -> DataFrame:
    """Spell the column `id` as `ids` does in its column `value`."""
    return _respell(rows, "id", _spellings_in(ids))


def require_same_spelling(rows: DataFrame, ids: DataFrame, name: str) -> None:
    """Refuse a table whose column `id` spells an id otherwise than `ids` does in `value`."""
    matched = rows.join(_spellings_in(ids), F.lower("id") == F.col("_small"), "inner")
    differing = matched.where(F.col("id") != F.col("_spelling")).select("id", "_spelling")
    for here, there in differing.orderBy("id").limit(1).collect():
        raise InputError(
            f"{name} has the id {here!r}, which the table or graph that it is joined to writes as "
            f"{there!r}. Put that one's ids in the same letter case, since a change to these "
            "could change their arms."
        )


def _spellings_in(ids: DataFrame) -> DataFrame:
    """One spelling of each id. Small letters sort last, so they win."""
    hexadecimal = ids.where(is_hexadecimal(F.col("value")))
    by_id = hexadecimal.groupBy(F.lower("value").alias("_small"))
    return by_id.agg(F.max("value").alias("_spelling"))


def _respell(rows: DataFrame, name: str, spellings: DataFrame) -> DataFrame:
    joined = rows.withColumn("_small", F.lower(name)).join(spellings, "_small", "left")
    return joined.withColumn(name, F.coalesce("_spelling", name)).drop("_small", "_spelling")
