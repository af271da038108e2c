"""KONECT's edge lists, whose first comments say what kind of network the rows describe."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows
from netexp_spark.graph.limits import MOST_NODES
from netexp_spark.io.cells import Field
from netexp_spark.io.documents.document import Malformed
from netexp_spark.io.load import LoadedTable, load
from netexp_spark.io.table import Table
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_CHANGE = 2  # in a dynamic network, the column of +1 for an added edge and −1 for a removed one


def as_konect(spark: SparkSession, table: Table, sample: bytes) -> Table:
    """Give a text table KONECT's column names, and what its opening comments declare.

    The first comment says whether the graph is bipartite or dynamic. The second may count the nodes
    on each side.
    """
    kind = re.match(rb"\W*(sym|asym|bip)\b[ \t]*(\w*)", sample)
    two_sided = kind is not None and kind[1] == b"bip"
    counts = re.match(rb".*[\r\n]+% *\d+ +(\d+) +(\d+)\s", sample)
    sides = list(map(int, counts.groups()))[: 1 + two_sided] if counts else []
    if sum(sides) > MOST_NODES:
        raise Malformed(f"it declares {sum(sides):,} nodes, and the limit is {MOST_NODES:,}", 2)

    def declared() -> DataFrame:
        ranges = [
            spark.range(1, count + 1).withColumn("side", F.lit(side))
            for side, count in enumerate(sides)
        ]
        return ranges[0].union(ranges[1]) if two_sided else ranges[0]

    detected = table.detected | {"format": "konect"}
    if kind and kind[2] == b"dynamic" and table.width > _CHANGE:
        detected["dynamic"] = kind[1].decode()
    return replace(
        table,
        columns=["src", "dst", "weight", "time"][: table.width]
        + table.columns[min(4, table.width) :],
        has_names=True,
        detected=detected,
        two_sided=two_sided,
        undirected=kind is not None and kind[1] == b"sym",
        declared=declared if sides else None,
    )


def load_final_state(table: Table, fields: Sequence[Field], *, where: str | None) -> LoadedTable:
    """Load a table. Of a dynamic network, keep only the edges added more often than removed."""
    if "dynamic" not in table.detected:
        return load(table, fields, where=where)
    ends, weight = fields[:2], fields[2:]
    if weight and weight[0].index != _CHANGE:
        raise InputError(f"{table.name} lists changes to edges, not weights. Leave --weight out.")
    loaded = load(table, [*ends, Field("change", _CHANGE, "number")], where=where)
    changes = loaded.frame.withColumn("change", F.coalesce("change", F.lit(1.0)))
    if table.detected["dynamic"] == "sym" and ends[0].role == ends[1].role:
        ordered = {"src": F.least("src", "dst"), "dst": F.greatest("src", "dst")}
        changes = changes.withColumns(ordered)
    net = changes.groupBy("src", "dst").agg(F.sum("change").alias("weight"))
    standing = net.where(F.col("weight") > 0).select(*(field.name for field in fields))
    if removals := count_rows(changes.where(F.col("change") < 0)):
        progress.warn(
            f"{removals:,} of the rows of {table.name} remove an edge, so the graph is the one "
            "that stands at the end. For every edge that ever stood, pass --where 'weight > 0'."
        )
    return replace(loaded, frame=standing, rows=count_rows(standing))
