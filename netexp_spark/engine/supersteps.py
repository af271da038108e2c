"""The column expressions that every engine's version of `Engine.supersteps` shares."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F


def aggregate_messages(message: str) -> Column:
    """Reduce the column `message`, over one node's messages, to a struct (smallest, count)."""
    return F.struct(F.min(message).alias("smallest"), F.count("*").alias("count"))


def next_columns(nodes: DataFrame, update: Mapping[str, Column]) -> list[Column | str]:
    """The nodes' columns after a superstep. Those that `update` does not name stay as they are."""
    return [update[name].alias(name) if name in update else name for name in nodes.columns]
