"""Reading an experiment's assignment and outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.io import names
from netexp_spark.io.cells import Field
from netexp_spark.io.formats import Readable, open_table
from netexp_spark.io.guess import groups
from netexp_spark.io.guess.ids import KnownIds, best_named, possible_ids
from netexp_spark.io.names import IdName
from netexp_spark.io.node_tables import given_position, id_field, read_fields
from netexp_spark.io.options import AssignmentReading, ColumnName, NodeTableReading
from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from


@dataclass(frozen=True)
class OpenedTable:
    """A table in which every wanted column but the id has been found."""

    table: Table
    id: ColumnName | None  # if the user named it
    fields: list[Field]
    ids_may_repeat: bool = False

    @property
    def taken(self) -> list[int]:
        return [field.index for field in self.fields]

    def id_field(self, known: KnownIds | None) -> Field:
        return id_field(self.table, self.id, self.taken, known, may_repeat=self.ids_may_repeat)

    def position_of(self, name: str) -> int | None:
        return next((field.index for field in self.fields if field.name == name), None)


@keywords_from(AssignmentReading)
def read_assignment(spark: SparkSession, path: Readable, settings: AssignmentReading) -> DataFrame:
    r"""Read which arm each node was in.

    Args:
        spark: the session to read it in
        path: a file, folder, glob, URI, run folder or `table:NAME`; or a table in memory
        settings: keywords, one for each option of `AssignmentReading`

    Returns:
        (id, arm), and `cluster` if the table has one.

    Example:
        >>> import pathlib, netexp_spark as ne
        >>> _ = pathlib.Path("table.csv").write_text("user_id,variant\n1,control\n2,new\n")
        >>> spark = ne.spark_session(engine="auto")
        >>> ne.read_assignment(spark, "table.csv").columns
        ['id', 'arm']
    """
    assignment = open_assignment(spark, path, settings)
    return _read_assignment(assignment, assignment.id_field(settings.known), [])


@keywords_from(NodeTableReading)
def read_outcomes(
    spark: SparkSession, path: Readable, columns: Sequence[ColumnName], settings: NodeTableReading
) -> DataFrame:
    r"""Read numbers that were measured for each node.

    Args:
        spark: the session to read it in
        path: a file, folder, glob, URI, run folder or `table:NAME`; or a table in memory
        columns: those to read, by name or by position from 1
        settings: keywords, one for each option of `NodeTableReading`

    Returns:
        (id), and the columns as doubles, under the names given. A missing value is null.

    Example:
        >>> import pathlib, netexp_spark as ne
        >>> _ = pathlib.Path("table.csv").write_text("user_id;spend\n1;2,50\n")
        >>> spark = ne.spark_session(engine="auto")
        >>> ne.read_outcomes(spark, "table.csv", ["spend"]).first()
        Row(id=1, spend=2.5)
    """
    outcomes = open_outcomes(spark, path, columns, settings)
    return read_fields(
        outcomes.table, "outcomes", [outcomes.id_field(settings.known), *outcomes.fields]
    )


def read_together(outcomes: OpenedTable, assignment: OpenedTable) -> tuple[DataFrame, DataFrame]:
    """Read the outcomes and the assignment, using each to find the other's id column."""
    outcome_names = outcomes.table.columns if outcomes.table.has_names else []
    is_one_table = (outcomes.table.name, outcome_names) == (
        assignment.table.name,
        assignment.table.columns,
    )
    given = given_position(assignment.table, assignment.id, "id")
    possible = (
        possible_ids(assignment.table, assignment.taken) if given is None else {given: IdName.NODE}
    )
    # If both are the same table, every column matches itself, so only names can decide.
    if is_one_table and len(possible := best_named(possible)) == 1 and outcomes.id is None:
        node = Field("id", next(iter(possible)), "id")
    else:
        node = outcomes.id_field(KnownIds.in_table(assignment.table, possible))
    measured = read_fields(outcomes.table, "outcomes", [node, *outcomes.fields])

    known = KnownIds.in_frame(
        lambda: measured, outcome_names[node.index] if outcome_names else "id"
    )
    assignment_id = node if is_one_table and given is None else assignment.id_field(known)
    assigned = _read_assignment(assignment, assignment_id, outcomes.taken if is_one_table else [])
    if assignment.position_of("cluster") is None and not is_one_table:
        groups.warn_of_clusters_among_outcomes(outcomes.table, [node.index, *outcomes.taken])
    return measured, assigned


def read_apart(
    outcomes: OpenedTable, users: KnownIds | None, assignment: OpenedTable, items: KnownIds | None
) -> tuple[DataFrame, DataFrame]:
    """Read the outcomes of one side of a graph, and the assignment of the other."""
    measured = read_fields(outcomes.table, "outcomes", [outcomes.id_field(users), *outcomes.fields])
    return measured, _read_assignment(assignment, assignment.id_field(items), [])


def open_assignment(
    spark: SparkSession, path: Readable, settings: AssignmentReading
) -> OpenedTable:
    """Open an assignment, and find its columns for the arm and for any cluster and level."""
    table = open_table(spark, path, settings, holds="assignment")
    id, likely_id = settings.id, settings.likely_id
    if id is None and likely_id and table.position_if_any(names.plain(likely_id)) is not None:
        id = likely_id
    at = {
        name: given_position(table, given, name)
        for name, given in (("id", id), ("arm", settings.arm), ("cluster", settings.cluster))
    }
    if at["arm"] is None:
        at["arm"] = groups.find_arm(table, list(at.values()))
    if at["cluster"] is None:
        at["cluster"] = groups.find_group(table, "cluster", [at["arm"]])
    del at["id"]
    at["level"] = table.position_if_any("level") if settings.with_level else None
    return OpenedTable(
        table, id, [Field(name, i, "group") for name, i in at.items() if i is not None]
    )


def open_outcomes(
    spark: SparkSession,
    path: Readable,
    columns: Sequence[ColumnName],
    settings: NodeTableReading,
    *,
    segments: Sequence[str] = (),
    are_events: bool = False,
) -> OpenedTable:
    table = open_table(spark, path, settings, holds="outcomes")
    wanted = {str(name): table.position(name, "--metric or --covariate") for name in columns}
    fields = [Field(name, at, "number") for name, at in wanted.items()]
    fields += [
        Field(name, table.position(name, "--segment"), "segment")
        for name in segments
        if name not in wanted
    ]
    if "id" in (field.name.lower() for field in fields):
        raise InputError(
            "A measured column cannot be named 'id'. Give it by position, or rename it."
        )
    return OpenedTable(table, settings.id, fields, are_events)


def _read_assignment(assignment: OpenedTable, node: Field, measured: Sequence[int]) -> DataFrame:
    """Read the assignment, and warn if a column that is not used looks like its clusters."""
    frame = read_fields(assignment.table, "assignment", [node, *assignment.fields])
    arm = assignment.position_of("arm")
    if arm is not None and assignment.position_of("cluster") is None:
        taken = [node.index, *assignment.taken, *measured]
        groups.warn_of_unused_clusters(assignment.table, arm, taken)
    return frame
