"""Strata in SQL: their labels, and a cluster's stratum from those of its nodes."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

STRATUM = "stratum"


def list_parts(table: DataFrame) -> list[str]:
    """A reader gives the columns of --strata as stratum0, stratum1 and so on."""
    return [name for name in table.columns if name.removeprefix(STRATUM).isdecimal()]


def label_strata(table: DataFrame) -> Column:
    """The values, joined by bars. A missing one is empty, and a bar or backslash is escaped."""
    texts = [F.coalesce(_as_text(table, name), F.lit("")) for name in list_parts(table)]
    for sign in "\\|":
        texts = [F.replace(text, F.lit(sign), F.lit("\\" + sign)) for text in texts]
    return F.concat_ws("|", *texts)


def find_strata(members: DataFrame, columns: DataFrame) -> DataFrame:
    """(cluster, stratum): the label that most of its nodes have, or of several the least by hash.

    `columns` has each node's id, and its label or the parts of that.
    """
    label = F.col(STRATUM) if STRATUM in columns.columns else label_strata(columns)
    labelled = columns.select("id", label.alias(STRATUM))
    nodes = join_on_id(members.select("id", "cluster"), labelled, "left")
    count, known = nodes.agg(F.count("*"), F.count(STRATUM)).collect()[0]
    if not known:
        raise InputError("No node of the clusters is in the table for --strata. Check its ids.")
    if known < count:
        progress.warn(
            f"{format_count(count - known, 'node is', 'nodes are')} not in the table for --strata. "
            "Such nodes have no say in their cluster's stratum."
        )
    votes = nodes.groupBy("cluster", STRATUM).agg(F.count(STRATUM).alias("votes"))
    rank = F.concat(F.lpad((2**40 - F.col("votes")).cast("string"), 13, "0"), F.sha2(STRATUM, 256))
    winners = votes.groupBy("cluster").agg(F.min(F.concat(rank, F.col(STRATUM))).alias("ranked"))
    label = F.coalesce(F.expr("substring(ranked, 78)"), F.lit(""))
    return winners.select("cluster", label.alias(STRATUM))


def _as_text(table: DataFrame, name: str) -> Column:
    """Engines write floats differently, so a fraction goes through a decimal, and 5.0 is 5."""
    if not isinstance(table.schema[name].dataType, T.DoubleType):
        return F.col(name).cast("string")
    is_whole = F.col(name) % 1 == 0
    digits = F.regexp_replace(F.col(name).cast("decimal(38,15)").cast("string"), "0+$", "")
    return F.when(is_whole, F.col(name).cast("long").cast("string")).otherwise(digits)
