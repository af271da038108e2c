"""Reading the tables that have a row for each node: nodes, clusters, assignments and outcomes."""

from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.frames import materialise, release
from netexp_spark.graph.limits import MOST_NODES
from netexp_spark.io.account import record
from netexp_spark.io.cells import Field
from netexp_spark.io.formats import Readable, open_table
from netexp_spark.io.guess.groups import find_group
from netexp_spark.io.guess.ids import KnownIds, find_id
from netexp_spark.io.konect import load_standing
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.tally import Tally

ColumnName = str | int  # a name, or a position from 1


def read_nodes(
    spark: SparkSession,
    path: Readable,
    *,
    id: ColumnName | None = None,
    weight: ColumnName | None = None,
    known: KnownIds | None = None,
    **reading: Any,
) -> DataFrame:
    """(id), and `weight` if a column is named for it. `reading` is as for `read_graph`.

    Here and in the other readers, `known` helps to tell which of several columns is the id.
    """
    table = open_table(spark, path, ReadOptions(**reading), holds="nodes")
    if weight is None:
        return read_fields(table, "nodes", [id_field(table, id, [], known, may_repeat=True)])
    at = table.position(weight, "--node-weight")
    return read_fields(
        table, "nodes", [id_field(table, id, [at], known), Field("weight", at, "weight")]
    )


def read_clusters(
    spark: SparkSession,
    path: Readable,
    *,
    id: ColumnName | None = None,
    cluster: ColumnName | None = None,
    known: KnownIds | None = None,
    **reading: Any,
) -> DataFrame:
    """(id, cluster). Without the usual names, they are the first two columns."""
    return _read_groups(spark, path, "clusters", "cluster", id, cluster, known, reading)


def read_communities(
    spark: SparkSession,
    path: Readable,
    *,
    id: ColumnName | None = None,
    community: ColumnName | None = None,
    known: KnownIds | None = None,
    **reading: Any,
) -> DataFrame:
    """(id, community): a row for each membership, so that a node may have several."""
    return _read_groups(spark, path, "communities", "community", id, community, known, reading)


def read_names(
    spark: SparkSession,
    path: Readable,
    *,
    id: ColumnName | None = None,
    name: ColumnName | None = None,
    known: KnownIds | None = None,
    **reading: Any,
) -> DataFrame:
    """(id, name). Without the usual names, they are the first two columns."""
    table = open_table(spark, path, ReadOptions(**reading), holds="labels")
    at = given_position(table, name, "name")
    at = table.position_if_any("name", "title", "label") if at is None else at
    node = id_field(table, id, [at], known)
    if at is None and not table.unclaimed(node.index):
        raise table.lacking("name")
    at = table.unclaimed(node.index)[0] if at is None else at
    return read_fields(table, "labels", [node, Field("name", at, "label")])


def read_sequence(spark: SparkSession, path: Readable, name: str, **reading: Any) -> Tally:
    """The whole numbers in a table's only column, or in the one called `name`."""
    table = open_table(spark, path, ReadOptions(**reading), holds=f"{name}s")
    at, free = table.position_if_any(name, f"{name}s"), table.unclaimed()
    if at is None and len(free) != 1:
        raise InputError(
            f"{table.name} must have one column, or one named {name!r}: {table.describe_columns()}."
        )
    rows = read_fields(table, f"{name}s", [Field("value", free[0] if at is None else at, "weight")])
    pairs = rows.groupBy("value").count().collect()
    release(rows)
    for value, _ in pairs:
        if value % 1 or value > MOST_NODES:
            raise InputError(
                f"{table.name} has the {name} {value:g}. Each must be a whole number below 2³¹."
            )
    return Tally.from_pairs(pairs)


def _read_groups(
    spark: SparkSession,
    path: Readable,
    holds: str,
    name: str,
    id: ColumnName | None,
    group: ColumnName | None,
    known: KnownIds | None,
    reading: dict[str, Any],
) -> DataFrame:
    table = open_table(spark, path, ReadOptions(**reading), holds=holds)
    at = given_position(table, group, name)
    at = find_group(table, name, [given_position(table, id, "id")]) if at is None else at
    node = id_field(table, id, [at], known, may_repeat=holds == "communities")
    if at is None:
        others = table.unclaimed(node.index)
        if len(others) != 1:
            raise table.lacking(name)
        at = others[0]
    return read_fields(table, holds, [node, Field(name, at, "group")])


def read_fields(
    table: Table, holds: str, fields: list[Field], *, where: str | None = None
) -> DataFrame:
    loaded = load_standing(table, fields, where=where)
    try:
        record(table.options.prefix.rstrip("-") or holds, loaded.account)
        if not loaded.rows:
            remedy = "Check that it is the right file." if where is None else "Loosen --where."
            raise InputError(f"{table.name} has no rows of {holds}. {remedy}")
        return materialise(loaded.frame)
    finally:
        loaded.release()


def given_position(table: Table, given: ColumnName | None, name: str) -> int | None:
    return None if given is None else table.position(given, table.options.flag(name))


def id_field(
    table: Table,
    given: ColumnName | None,
    claimed: Sequence[int | None],
    known: KnownIds | None,
    *,
    may_repeat: bool = False,
) -> Field:
    at = given_position(table, given, "id") if table.columns else None
    return Field(
        "id", find_id(table, claimed, known, may_repeat=may_repeat) if at is None else at, "id"
    )
