"""The fields that hold an edge's two ends, for each kind of graph."""

from dataclasses import replace

from netexp_spark.graph.kind import DIRECTED, TWO_SIDED, Kind
from netexp_spark.io import names
from netexp_spark.io.cells import Field
from netexp_spark.io.guess.column_values import values_of
from netexp_spark.io.guess.ends import find_ends
from netexp_spark.io.options import ColumnName, EdgeReading, GraphReading
from netexp_spark.io.table import Table
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_ENDS = ("src", "dst")
_WITHOUT_SIDES = ("metis", "gml", "graphml", "pajek", "konect", "adjacency")


def end_fields(
    table: Table,
    src: str | int | None,
    dst: str | int | None,
    weight: str | int | None,
    *,
    two_sided: bool = False,
) -> list[Field]:
    """The fields for an edge's two ends and any weight. Ends that are not given are guessed."""
    if not table.columns:
        raise InputError(f"{table.name} has no edges. Check that it is the right file.")
    first, second, third = (
        None if given is None else table.position(given, flag)
        for given, flag in ((src, "--src"), (dst, "--dst"), (weight, "--weight"))
    )
    first, second = find_ends(table, first, second, third, two_sided=two_sided)
    if first == second:
        raise InputError("--src and --dst are the same column. Give each end of an edge its own.")
    fields = [Field("src", first, "id"), Field("dst", second, "id")]
    return fields if third is None else [*fields, Field("weight", third, "weight")]


def sided_fields(
    table: Table,
    side: ColumnName,
    flag: str,
    settings: EdgeReading | GraphReading,
    weight: ColumnName | None = None,
) -> tuple[list[Field], str]:
    """The fields of a graph with two sides, and whether the column `side` is `src` or `dst`."""
    src, dst = settings.src, settings.dst
    fields = end_fields(table, src, dst, weight, two_sided=True)
    if side not in _ENDS:
        at = table.position(side, flag)
        if at not in (field.index for field in fields[:2]):
            if src is not None and dst is not None:
                raise InputError(f"{flag} {side} is neither --src nor --dst. Name one of them.")
            src, dst = (src, at + 1) if dst is None else (at + 1, dst)
            fields = end_fields(table, src, dst, weight, two_sided=True)
        [side] = [field.name for field in fields[:2] if field.index == at]
    if table.undirected and not table.two_sided:
        _require_separate_ends(table, fields[0].index, fields[1].index)
    if table.detected.get("format") in _WITHOUT_SIDES and not table.two_sided:
        progress.warn(
            f"{table.name} does not declare two sides, so the first end of each edge was taken as "
            "one side and the second as the other."
        )
    # As a label, the second side gets its own type of id, whatever the first side's is.
    return [fields[0], replace(fields[1], role="label"), *fields[2:]], str(side)


def _require_separate_ends(table: Table, src: int, dst: int) -> None:
    """In an undirected file, the order of an edge's ends shows its sides only if they never mix."""
    with values_of(table, [src, dst]) as values:
        nodes = values.count_nodes(src, dst)
        mixed = values.count_distinct(src) + values.count_distinct(dst) - nodes
    if mixed:
        raise InputError(
            f"{table.name} is an undirected graph without two sides: {mixed:,} of its nodes come "
            "first in some edges and second in others. Give a table with a column for each side, "
            "or read a matrix with --input-format incidence."
        )


def graph_fields(table: Table, settings: GraphReading) -> tuple[list[Field], Kind, tuple[str, str]]:
    """The fields, the kind of graph, and the names of the fields with the influenced end first."""
    if settings.randomise is not None:
        fields, side = sided_fields(
            table, settings.randomise, "--randomise", settings, settings.weight
        )
        users, items = fields[:2] if side == "dst" else fields[1::-1]
        kind = Kind(TWO_SIDED, title_of(table, users), title_of(table, items))
        return fields, kind, (users.name, items.name)
    fields = end_fields(table, settings.src, settings.dst, settings.weight)
    if not settings.directed:
        return fields, Kind(), _ENDS
    if table.undirected or table.two_sided:
        cause, remedy = (
            ("its edges have no direction", "Leave out --directed")
            if table.undirected
            else ("it has two sides", "Name the randomised one with --randomise, not --directed")
        )
        raise InputError(f"{table.name} says that {cause}. {remedy}.")
    src, dst = fields[:2]
    is_guessed = settings.src is None and settings.dst is None and table.has_names
    if is_guessed and names.is_follower(table.columns[dst.index]):
        src, dst = replace(src, index=dst.index), replace(dst, index=src.index)
    return (
        [src, dst, *fields[2:]],
        Kind(DIRECTED, title_of(table, src), title_of(table, dst)),
        _ENDS,
    )


def title_of(table: Table, field: Field) -> str:
    """What a user calls a column: its name, or else its position."""
    return (table.has_names and table.columns[field.index]) or f"column {field.index + 1}"
