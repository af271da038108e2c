"""Reading an experiment's assignment and outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.io import names
from netexp_spark.io.cells import Field
from netexp_spark.io.formats import Readable, open_table
from netexp_spark.io.guess import groups
from netexp_spark.io.guess.ids import KnownIds, best_named, possible_ids
from netexp_spark.io.names import IdName
from netexp_spark.io.node_tables import ColumnName, given_position, id_field, read_fields
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError


@dataclass(frozen=True)
class Opened:
    """A table in which every wanted column but the id has been found."""

    table: Table
    id: ColumnName | None  # if the user named it
    fields: list[Field]

    @property
    def claimed(self) -> list[int]:
        return [field.index for field in self.fields]

    def id_field(self, known: KnownIds | None) -> Field:
        return id_field(self.table, self.id, self.claimed, known)

    def position_of(self, name: str) -> int | None:
        return next((field.index for field in self.fields if field.name == name), None)


def read_assignment(
    spark: SparkSession,
    path: Readable,
    *,
    id: ColumnName | None = None,
    arm: ColumnName | None = None,
    cluster: ColumnName | None = None,
    likely_id: str | None = None,
    with_level: bool = False,
    **reading: Any,
) -> DataFrame:
    """(id, arm), and cluster if the table has one. `likely_id` is used if it names a column."""
    assignment = open_assignment(
        spark,
        path,
        id=id,
        arm=arm,
        cluster=cluster,
        likely_id=likely_id,
        with_level=with_level,
        **reading,
    )
    return _read_assignment(assignment, assignment.id_field(None), [])


def read_outcomes(
    spark: SparkSession,
    path: Readable,
    columns: Sequence[ColumnName],
    *,
    id: ColumnName | None = None,
    known: KnownIds | None = None,
    **reading: Any,
) -> DataFrame:
    """(id) and the given columns as doubles, under the names given. Missing values are null."""
    outcomes = open_outcomes(spark, path, columns, id=id, **reading)
    return read_fields(outcomes.table, "outcomes", [outcomes.id_field(known), *outcomes.fields])


def read_together(outcomes: Opened, assignment: Opened) -> tuple[DataFrame, DataFrame]:
    """Each table shows which of the other's columns is the id."""
    theirs = outcomes.table.columns if outcomes.table.has_names else []
    is_one_table = (outcomes.table.name, theirs) == (
        assignment.table.name,
        assignment.table.columns,
    )
    given = given_position(assignment.table, assignment.id, "id")
    possible = (
        possible_ids(assignment.table, assignment.claimed)
        if given is None
        else {given: IdName.NODE}
    )
    # Every column of a table matches itself, so there the names must decide.
    if is_one_table and len(possible := best_named(possible)) == 1 and outcomes.id is None:
        node = Field("id", next(iter(possible)), "id")
    else:
        node = outcomes.id_field(KnownIds.in_table(assignment.table, possible))
    measured = read_fields(outcomes.table, "outcomes", [node, *outcomes.fields])

    known = KnownIds.in_frame(lambda: measured, theirs[node.index] if theirs else "id")
    own = node if is_one_table and given is None else assignment.id_field(known)
    assigned = _read_assignment(assignment, own, outcomes.claimed if is_one_table else [])
    if assignment.position_of("cluster") is None and not is_one_table:
        groups.warn_of_clusters_among_outcomes(outcomes.table, [node.index, *outcomes.claimed])
    return measured, assigned


def open_assignment(
    spark: SparkSession,
    path: Readable,
    *,
    id: ColumnName | None,
    arm: ColumnName | None,
    cluster: ColumnName | None,
    likely_id: str | None,
    with_level: bool,
    **reading: Any,
) -> Opened:
    table = open_table(spark, path, ReadOptions(**reading), holds="assignment")
    if id is None and likely_id and table.position_if_any(names.plain(likely_id)) is not None:
        id = likely_id
    at = {
        name: given_position(table, given, name)
        for name, given in (("id", id), ("arm", arm), ("cluster", cluster))
    }
    if at["arm"] is None:
        at["arm"] = groups.find_arm(table, list(at.values()))
    if at["cluster"] is None:
        at["cluster"] = groups.find_group(table, "cluster", [at["arm"]])
    del at["id"]
    at["level"] = table.position_if_any("level") if with_level else None
    return Opened(table, id, [Field(name, i, "group") for name, i in at.items() if i is not None])


def open_outcomes(
    spark: SparkSession,
    path: Readable,
    columns: Sequence[ColumnName],
    *,
    id: ColumnName | None,
    **reading: Any,
) -> Opened:
    table = open_table(spark, path, ReadOptions(**reading), holds="outcomes")
    wanted = {str(name): table.position(name, "--metric or --covariate") for name in columns}
    if "id" in map(str.lower, wanted):
        raise InputError(
            "A measured column cannot be named 'id'. Give it by position, or rename it."
        )
    return Opened(table, id, [Field(name, at, "number") for name, at in wanted.items()])


def read_blocks(spark: SparkSession, run_folder: str) -> DataFrame:
    """(cluster, block)"""
    table = open_table(spark, run_folder, ReadOptions(), holds="blocks")
    return read_fields(table, "blocks", [Field("cluster", 0, "id"), Field("block", 1, "label")])


def _read_assignment(assignment: Opened, node: Field, measured: Sequence[int]) -> DataFrame:
    frame = read_fields(assignment.table, "assignment", [node, *assignment.fields])
    arm = assignment.position_of("arm")
    if arm is not None and assignment.position_of("cluster") is None:
        claimed = [node.index, *assignment.claimed, *measured]
        groups.warn_of_unused_clusters(assignment.table, arm, claimed)
    return frame
