"""Reading an experiment's assignment and outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.frames import column
from netexp_spark.graph.ids import join_on_id
from netexp_spark.io import names
from netexp_spark.io.cells import Field
from netexp_spark.io.design_columns import find_design_fields
from netexp_spark.io.formats import open_table
from netexp_spark.io.guess import groups
from netexp_spark.io.guess.categories import find_categories
from netexp_spark.io.guess.column_values import MOST_COLUMNS_TRIED, ColumnValues, values_of
from netexp_spark.io.guess.ids import best_named, known_ids_in, possible_ids
from netexp_spark.io.guess.row_keys import is_weakly_named, unless_row_key
from netexp_spark.io.guess.times import find_dated_columns
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.names import IdName
from netexp_spark.io.node_tables import given_position, id_field, read_and_count
from netexp_spark.io.options import NO_COLUMN, AssignmentReading, ColumnName, NodeTableReading
from netexp_spark.io.source import Readable
from netexp_spark.io.table import Table, is_path
from netexp_spark.io.values import NumberKind, number_kind
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.remembering import recall, remember

Reading = TypeVar("Reading", bound=NodeTableReading)


TIME = "_time"  # the field of the column that --time names


@dataclass(frozen=True)
class OpenedTable:
    """A table in which every wanted column but the id has been found."""

    table: Table
    holds: str
    id: ColumnName | None  # if the user named it
    fields: list[Field]
    ids_may_repeat: bool = False
    where: str | None = None
    counted: Sequence[str] = ()  # fields of which it only matters whether they have a value
    may_hide_clusters: bool = False  # an assignment, of which nothing says whether it has any
    in_place: bool = False  # a log in typed files, of which no copy is made

    @property
    def taken(self) -> list[int]:
        """The columns that cannot be the id. One that only seems to hold dates still can."""
        return [field.index for field in self.fields if field.name[:1] != "_" or field.name == TIME]

    def id_field(self, known: KnownIds | None) -> Field:
        node = id_field(self.table, self.id, self.taken, known, may_repeat=self.ids_may_repeat)
        if self.id is not None or self.table.options.exact_ids:
            return node
        at = unless_row_key(
            self.table, node.index, self.taken, known, may_repeat=self.ids_may_repeat
        )
        return replace(node, index=at)

    def position_of(self, name: str) -> int | None:
        return next((field.index for field in self.fields if field.name == name), None)

    def with_fields(self, *fields: Field) -> "OpenedTable":
        return replace(self, fields=[*self.fields, *fields])

    def time_field(self, name: str) -> Field:
        return Field(TIME, self.table.position(name, "--time"), "other")

    def with_clusters_found(self, node: Field | None, taken: Sequence[int] = ()) -> "OpenedTable":
        if not self.may_hide_clusters or (arm := self.position_of("arm")) is None:
            return self
        ids = [node.index] if node else []
        others = [*ids, *taken, *self.taken]
        at = groups.find_randomised_groups(self.table, node.index if node else None, arm, others)
        found = [] if at is None else [Field("cluster", at, "group")]
        return replace(self.with_fields(*found), may_hide_clusters=at is None)

    def read(self, node: Field | None) -> tuple[DataFrame, int]:
        """The table, and the number of rows that its filter left out."""
        fields = [node, *self.fields] if node else self.fields
        frame, filtered = read_and_count(
            self.table, self.holds, fields, self.where, in_place=self.in_place
        )
        columns = (
            _as_count(frame, name) if name in self.counted else column(name)
            for name in frame.columns
        )
        return frame.select(*columns) if self.counted else frame, filtered


@dataclass(frozen=True)
class WiderTable:
    """What a table that was read alone remembers, for when it meets the other table.

    Only both tables together show which column is the id, and whether the rows' dates matter.
    """

    frame: DataFrame  # with its id under the name that it had, and the columns that may matter
    settled: dict[str, str] = field(default_factory=dict)  # reading options, such as `id`
    id_name: str = "id"


@dataclass(frozen=True)
class ExperimentTables:
    outcomes: DataFrame
    assignment: DataFrame
    filtered: int  # the rows of the outcomes that their filter left out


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
    return read_alone(open_outcomes(spark, path, columns, settings), settings.known)


def read_alone(opened: OpenedTable, known: KnownIds | None) -> DataFrame:
    """Read one table of an experiment, which then remembers a `WiderTable`."""
    node, table = opened.id_field(known), opened.table
    opened = opened.with_clusters_found(node)
    wanted, title = [field.name for field in opened.fields], table.columns[node.index]
    spare = _columns_that_may_matter(opened, node.index) if table.has_names else []
    frame, _ = opened.with_fields(*(Field(f"_{at}", at, "other") for at in spare)).read(node)
    narrow = frame.select("id", *map(column, wanted))
    titles = [title, *wanted, *(table.columns[at] for at in spare)]
    if not table.has_names or "" in titles or len(set(map(str.lower, titles))) < len(titles):
        titles = ["id", *wanted, *frame.columns[1 + len(wanted) :]]
    settled = {} if opened.id is None and titles[0] == title else {"id": titles[0]}
    if opened.holds == "assignment":
        settled |= {"arm": "arm", "cluster": "cluster" if "cluster" in wanted else NO_COLUMN}
    return remember(narrow, WiderTable(frame.toDF(*titles), settled, titles[0]))


def read_together(
    outcomes: OpenedTable, assignment: OpenedTable, *, is_one_table: bool
) -> ExperimentTables:
    """Read the outcomes and the assignment, using each to find the other's id column."""
    given = given_position(assignment.table, assignment.id, "id")
    possible = (
        possible_ids(assignment.table, assignment.taken) if given is None else {given: IdName.NODE}
    )
    # If both are the same table, every column matches itself, so only names can decide.
    if is_one_table and len(possible := best_named(possible)) == 1 and outcomes.id is None:
        node = Field("id", next(iter(possible)), "id")
    else:
        node = outcomes.id_field(known_ids_in(assignment.table, possible))
    suspects = []
    if assignment.may_hide_clusters and not is_one_table:
        suspects = groups.could_be_groups(outcomes.table, [node.index, *outcomes.taken])
        suspects = list(outcomes.table.first_values(suspects)) if suspects else []
        outcomes = outcomes.with_fields(*(Field(f"_group{at}", at, "other") for at in suspects))
    measured, filtered = outcomes.read(node)

    title = outcomes.table.columns[node.index] if outcomes.table.has_names else "id"
    known = KnownIds.in_frame(lambda: measured, title)
    assigned_node = node if is_one_table and given is None else assignment.id_field(known)
    taken = outcomes.taken if is_one_table else []
    assignment = assignment.with_clusters_found(assigned_node, taken)
    assigned, _ = assignment.read(assigned_node)
    for at in suspects:
        if "cluster" not in assigned.columns:
            assigned = _with_clusters_of(measured, assigned, outcomes.table, at)
    return ExperimentTables(measured, assigned, filtered)


def read_apart(
    outcomes: OpenedTable, users: KnownIds, assignment: OpenedTable, items: KnownIds
) -> ExperimentTables:
    """Read the outcomes of one side of a graph, and the assignment of the other."""
    measured, filtered = outcomes.read(outcomes.id_field(users))
    node = assignment.id_field(items)
    assigned, _ = assignment.with_clusters_found(node).read(node)
    return ExperimentTables(measured, assigned, filtered)


def open_assignment(
    spark: SparkSession,
    path: Readable,
    settings: AssignmentReading,
    *,
    strata: Sequence[str] = (),
    probability: str | None = None,
    saturation: str | None = None,
) -> OpenedTable:
    """Open an assignment, and find all of its columns but the id."""
    path, settings = _widen(path, settings)
    table = open_table(spark, path, settings, holds="assignment")
    id, likely_id = settings.id, settings.likely_id
    if id is None and likely_id and table.position_if_any(names.plain(likely_id)) is not None:
        id = likely_id
    is_by_node = settings.cluster == NO_COLUMN and NO_COLUMN not in table.columns
    named = {"id": id, "arm": settings.arm, "cluster": None if is_by_node else settings.cluster}
    at = {name: given_position(table, given, name) for name, given in named.items()}
    design = find_design_fields(table, strata, probability, saturation)
    described = [field.index for field in design]
    if at["arm"] is None:
        at["arm"] = groups.find_arm(table, [*at.values(), *described])
    if at["cluster"] is None and not is_by_node:
        at["cluster"] = groups.find_group(table, "cluster", [at["arm"], *described])
    del at["id"]
    at["level"] = _find_level(table, is_wanted=settings.with_level)
    at["joined_later"] = table.position_if_any("joinedlater")
    fields = [Field(name, index, "group") for name, index in at.items() if index is not None]
    may_hide_clusters = at["cluster"] is None and not is_by_node and saturation is None
    return OpenedTable(
        table, "assignment", id, fields + design, may_hide_clusters=may_hide_clusters
    )


def open_outcomes(
    spark: SparkSession,
    path: Readable,
    columns: Sequence[ColumnName],
    settings: NodeTableReading,
    *,
    segments: Sequence[str] = (),
    are_events: bool = False,
    where: str | None = None,
    counted: Sequence[str] = (),
    covariates: Sequence[str] = (),
    categories: Sequence[str] = (),
) -> OpenedTable:
    """The `categories`, and any of the `covariates` that hold words, are read as segments are."""
    path, settings = _widen(path, settings)
    table = open_table(spark, path, settings, holds="outcomes")
    table.where_flag = "--outcomes-where"
    wanted = {str(name): table.position(name, "--metric or --covariate") for name in columns}
    worded = find_categories(table, [wanted[name] for name in covariates if name not in categories])
    categories = [*categories, *(name for name in covariates if wanted[name] in worded)]
    is_typed_file = is_path(path) and table.stored is not None and not table.is_text
    in_place = are_events and is_typed_file and where is None and not settings.skip_bad_rows
    roles: dict[str, Any] = dict.fromkeys(counted, "other") | dict.fromkeys(categories, "segment")
    fields = [
        Field(name, at, roles.get(name, "number"), is_checked_later=in_place)
        for name, at in wanted.items()
    ]
    fields += [
        Field(name, table.position(name, "--segment"), "segment")
        for name in segments
        if name not in wanted
    ]
    if "id" in (field.name.lower() for field in fields):
        raise InputError(
            "A measured column cannot be named 'id'. Give it by position, or rename it."
        )
    return OpenedTable(
        table, "outcomes", settings.id, fields, are_events, where, counted, in_place=in_place
    )


def _as_count(frame: DataFrame, name: str) -> Column:
    """1 for any value, such as an order's reference, and null for a gap."""
    kind = number_kind(column(name), frame.schema[name].dataType)
    return F.when(kind != NumberKind.MISSING.value, 1.0).alias(name)


def _widen(path: Readable, settings: Reading) -> tuple[Readable, Reading]:
    if (wider := recall(path, WiderTable)) is None:
        return path, settings
    values = {name: at for name, at in wider.settled.items() if getattr(settings, name) is None}
    renamed = {"id": wider.id_name} if settings.id == "id" else {}
    return wider.frame, settings.with_values(**values, **renamed)


def _columns_that_may_matter(opened: OpenedTable, node: int) -> list[int]:
    """Those that could be the id after all, and of the outcomes, their dates and clusters."""
    table, taken = opened.table, [node, *opened.taken]
    rivals = [] if opened.id is not None else table.unused_columns(*taken)
    if not is_weakly_named(table, node):
        rivals = [at for at in rivals if names.id_name(table.columns[at])]
    found = rivals[:MOST_COLUMNS_TRIED]
    if opened.holds == "outcomes":
        found += [*find_dated_columns(table, taken), *groups.could_be_groups(table, taken)]
    return list(table.first_values(found)) if found else []


def _find_level(table: Table, *, is_wanted: bool) -> int | None:
    """The column of a two-level design. A player's level, say, has other values."""
    at = table.position_if_any("level")
    if at is None or is_wanted:
        return at
    with values_of(table, [at]) as values:
        levels = {value for (value,) in values.distinct(at).limit(3).collect()}
    return at if levels and levels <= {"cluster", "node"} else None


def _with_clusters_of(measured: DataFrame, assigned: DataFrame, table: Table, at: int) -> DataFrame:
    """The assignment with the outcomes' clusters, if those were randomised whole."""
    label = F.col(f"_group{at}").cast("string")
    labels = measured.groupBy("id").agg(F.min(F.when(label != "", label)).alias("cluster"))
    joined = join_on_id(assigned, labels, "left")
    values = ColumnValues(joined.select("cluster", F.col("arm").cast("string")).toDF("v0", "v1"))
    if not groups.is_clustering(table, at, groups.count_whole_groups(values, 0, 1)):
        return assigned
    if not joined.where(F.col("cluster").isNull()).isEmpty():
        raise InputError(
            f"In {table.name}, each value of {table.title_of(at)} has one arm, but not every "
            "assigned node has a value. If those clusters were randomised, add them to the "
            f"assignment. If nodes were randomised one by one, pass --cluster {NO_COLUMN}."
        )
    progress.warn(
        f"In {table.name}, each value of {table.title_of(at)} has one arm, so it was taken for "
        f"the cluster. If nodes were randomised one by one, pass --cluster {NO_COLUMN}."
    )
    return joined
