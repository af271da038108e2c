"""Reading the tables that have a row for each node: nodes, clusters, assignments and outcomes."""

from collections.abc import Sequence
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.frames import materialise, release
from netexp_spark.graph.limits import MOST_NODES
from netexp_spark.io import names
from netexp_spark.io.account import record
from netexp_spark.io.cells import Field
from netexp_spark.io.formats import PathLike, open_table
from netexp_spark.io.load import load
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.tally import Tally

ColumnName = str | int  # a name, or a position from 1

_CLUSTER_NAMES = ("cluster", "clusterid", "community", "communityid", "partition")
_ARM_NAMES = ("arm", "variant", "treatment", "treated", "condition", "group")


def read_nodes(
    spark: SparkSession,
    path: PathLike,
    *,
    id: ColumnName | None = None,
    weight: ColumnName | None = None,
    **reading: Any,
) -> DataFrame:
    """(id), and `weight` if a column is named for it. `reading` is as for `read_graph`."""
    table = open_table(spark, path, ReadOptions(**reading), holds="nodes")
    if weight is None:
        return read_fields(table, "nodes", [_id_field(table, id)])
    at = table.position(weight, "--node-weight")
    return read_fields(table, "nodes", [_id_field(table, id, at), Field("weight", at, "weight")])


def read_clusters(
    spark: SparkSession,
    path: PathLike,
    *,
    id: ColumnName | None = None,
    cluster: ColumnName | None = None,
    **reading: Any,
) -> DataFrame:
    """(id, cluster). Without the usual names, they are the first two columns."""
    return _read_groups(spark, path, "clusters", "cluster", id, cluster, reading)


def read_communities(
    spark: SparkSession,
    path: PathLike,
    *,
    id: ColumnName | None = None,
    community: ColumnName | None = None,
    **reading: Any,
) -> DataFrame:
    """(id, community): a row for each membership, so that a node may have several."""
    return _read_groups(spark, path, "communities", "community", id, community, reading)


def read_names(
    spark: SparkSession,
    path: PathLike,
    *,
    id: ColumnName | None = None,
    name: ColumnName | None = None,
    **reading: Any,
) -> DataFrame:
    """(id, name). Without the usual names, they are the first two columns."""
    table = open_table(spark, path, ReadOptions(**reading), holds="labels")
    at = _given_or_usual(table, name, "name", ("name", "title", "label"))
    node = _id_field(table, id, at)
    if at is None and not table.unclaimed(node.index):
        raise _unnamed(table, "name")
    at = table.unclaimed(node.index)[0] if at is None else at
    return read_fields(table, "labels", [node, Field("name", at, "label")])


def read_sequence(spark: SparkSession, path: PathLike, name: str, **reading: Any) -> Tally:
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


def read_assignment(
    spark: SparkSession,
    path: PathLike,
    *,
    id: ColumnName | None = None,
    arm: ColumnName | None = None,
    cluster: ColumnName | None = None,
    likely_id: str | None = None,
    with_level: bool = False,
    **reading: Any,
) -> DataFrame:
    """(id, arm), and cluster if the table has one. `likely_id` is used if it names a column."""
    table = open_table(spark, path, ReadOptions(**reading), holds="assignment")
    labels = {
        "arm": _given_or_usual(table, arm, "arm", _ARM_NAMES),
        "cluster": _given_or_usual(table, cluster, "cluster", _CLUSTER_NAMES),
        "level": table.position_if_any("level") if with_level else None,
    }
    if labels["arm"] is None:
        raise _unnamed(table, "arm")
    if id is None and likely_id and table.position_if_any(names.plain(likely_id)) is not None:
        id = likely_id
    fields = [Field(name, at, "label") for name, at in labels.items() if at is not None]
    return read_fields(table, "assignment", [_id_field(table, id, *labels.values()), *fields])


def read_blocks(spark: SparkSession, run_folder: str) -> DataFrame:
    """(cluster, block)"""
    table = open_table(spark, run_folder, ReadOptions(), holds="blocks")
    return read_fields(table, "blocks", [Field("cluster", 0, "id"), Field("block", 1, "label")])


def read_outcomes(
    spark: SparkSession,
    path: PathLike,
    columns: Sequence[ColumnName],
    *,
    id: ColumnName | None = None,
    **reading: Any,
) -> DataFrame:
    """(id) and the given columns as doubles, under the names given. Missing values are null."""
    table = open_table(spark, path, ReadOptions(**reading), holds="outcomes")
    wanted = {str(name): table.position(name, "--metric or --covariate") for name in columns}
    if "id" in map(str.lower, wanted):
        raise InputError(
            "A measured column cannot be named 'id'. Give it by position, or rename it."
        )
    numbers = [Field(name, at, "number") for name, at in wanted.items()]
    return read_fields(table, "outcomes", [_id_field(table, id, *wanted.values()), *numbers])


def _read_groups(
    spark: SparkSession,
    path: PathLike,
    holds: str,
    name: str,
    id: ColumnName | None,
    group: ColumnName | None,
    reading: dict[str, Any],
) -> DataFrame:
    table = open_table(spark, path, ReadOptions(**reading), holds=holds)
    at = _given_or_usual(table, group, name, (name, *_CLUSTER_NAMES))
    node = _id_field(table, id, at)
    if at is None:
        others = table.unclaimed(node.index)
        if len(others) != 1:
            raise _unnamed(table, name)
        at = others[0]
    return read_fields(table, holds, [node, Field(name, at, "label")])


def read_fields(
    table: Table, holds: str, fields: list[Field], *, where: str | None = None
) -> DataFrame:
    loaded = load(table, fields, where=where)
    try:
        record(table.options.prefix.rstrip("-") or holds, loaded.account)
        if not loaded.rows:
            remedy = "Check that it is the right file." if where is None else "Loosen --where."
            raise InputError(f"{table.name} has no rows of {holds}. {remedy}")
        return materialise(loaded.frame)
    finally:
        loaded.release()


def _given_or_usual(
    table: Table, given: ColumnName | None, name: str, usual: Sequence[str]
) -> int | None:
    return (
        table.position_if_any(*usual)
        if given is None
        else table.position(given, table.options.flag(name))
    )


def _id_field(table: Table, given: ColumnName | None, *claimed: int | None) -> Field:
    if not table.columns:
        raise InputError(f"{table.name} has no rows. Check that it is the right file.")
    if given is not None:
        return Field("id", table.position(given, table.options.flag("id")), "id")
    free = ["" if at in claimed else name for at, name in enumerate(table.columns)]
    usual = names.id_position(free) if table.has_names else None
    # In a table of nodes, an unnamed index may be all there is to identify them.
    others = [at for at in table.unclaimed(*claimed) or range(table.width) if at not in claimed]
    if usual is None and not others:
        raise _unnamed(table, "id")
    return Field("id", others[0] if usual is None else usual, "id")


def _unnamed(table: Table, name: str) -> InputError:
    return InputError(
        f"{table.name} has no column named {name!r}: {table.describe_columns()}. "
        f"Say which it is with {table.options.flag(name)}."
    )
