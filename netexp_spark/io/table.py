"""A table of any format, opened but not yet read."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeGuard

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.engine.files import TypedColumns
from netexp_spark.engine.plain_types import Conversion, find_conversion
from netexp_spark.io import names
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.spark_errors import explain_engine_errors
from netexp_spark.io.status import Status
from netexp_spark.io.values import MISSING_LABELS
from netexp_spark.runtime.errors import InputError, did_you_mean
from netexp_spark.runtime.wording import format_count

PLACE = ("file", "split", "line", "width")
_FIRST_ROWS = 1000
_NOT_SCALAR = T.ArrayType | T.MapType | T.StructType | T.BinaryType


def is_path(table: object) -> TypeGuard[str | os.PathLike[str]]:
    """Or else it is a table in memory."""
    return isinstance(table, str | os.PathLike)


@dataclass(kw_only=True)
class Table:
    """A table whose columns are known, but whose rows have not been read.

    This class serves formats whose columns have types, such as Parquet or a catalog's tables.
    `TextTable` extends it for text.
    """

    name: str
    options: ReadOptions
    # None if a subclass supplies the rows
    stored: TypedColumns | None = None
    columns: list[str]
    detected: dict[str, object]
    has_names: bool = True
    has_index: bool = False
    # It was typed or exported as text, so 20.0 may mean the id 20.
    is_text: bool = False
    two_sided: bool = False  # the ends come from separate sets of nodes
    undirected: bool = False  # the file says that its edges have no direction
    # Returns the (id, side) of the nodes that the file declares, with or without an edge.
    declared: Callable[[], DataFrame] | None = None
    counts: tuple[int, ...] = ()  # its first row, if that could be "nodes edges"
    # Warnings by column, which are shown only if a job uses that column.
    cautions: Mapping[int, str] = field(default_factory=dict)
    # How many of the last columns are not stored, as they come from folders' names or are a range
    # that pandas noted. They are used only by name.
    appended: int = 0
    index_columns: Sequence[int] = ()  # those that were a pandas frame's index
    where_flag: str = "--where"  # what messages call the filter on its rows
    # By column. Finding one may read the column, so it is done once.
    _conversions: dict[int, Conversion] = field(default_factory=dict, init=False, repr=False)

    @property
    def width(self) -> int:
        """The number of fields in a row."""
        return len(self.columns)

    @property
    def own_width(self) -> int:
        """The number of columns, without those that come from folders' names."""
        return len(self.columns) - self.appended

    def rows(self, wanted: Sequence[int]) -> DataFrame:
        """Read each row's status and place, and the wanted columns as c0, c1 and so on.

        Text is slow to cache and to check, so a reader may put the cells that are plain integers in
        columns i0, i1 and so on instead.
        """
        assert self.stored is not None
        stored = self.stored.take(wanted)
        with self.explain_read_errors():
            for at in set(wanted) - self._conversions.keys():
                self._conversions[at] = find_conversion(stored, f"c{at}")
        plain = (self._conversions[at](F.col(f"c{at}")).alias(f"c{at}") for at in wanted)
        place = (F.lit(0).alias(name) for name in PLACE)
        return stored.select(F.lit(Status.DATA.value).alias("status"), *place, *plain)

    def first(self, rows: DataFrame) -> Row:
        """Pick the one of these rows that a message should show."""
        return rows.orderBy(*rows.columns).limit(1).collect()[0]

    def locate(self, row: Row) -> str:
        """Say where a row is, for a message."""
        return self.name

    def reopen(self, faults: Collection[Status]) -> "Table | None":
        """Open the table in another way, if these faults show that detection was mistaken."""
        return None

    @contextmanager
    def explain_read_errors(self) -> Iterator[None]:
        """Wrap Spark actions on the table, so that a damaged file is reported as such."""
        with explain_engine_errors(self.name):
            yield

    def position(self, wanted: str | int, flag: str) -> int:
        """The index of a column given by name, or by its position from 1."""
        text = str(wanted).strip()
        for simplified in (str, str.casefold, names.plain):
            found = [
                at
                for at, name in enumerate(self.columns)
                if simplified(name) == simplified(text) != ""
            ]
            if len(found) == 1 and not isinstance(wanted, int):
                return found[0]
            if len(found) > 1 and not text.isdigit():
                raise InputError(
                    f"{self.name} has {len(found)} columns named {text!r}. "
                    f"Give {flag} a position, such as {found[0] + 1}."
                )
        if text.isascii() and text.isdigit() and 1 <= int(text) <= len(self.columns):
            return int(text) - 1
        remedy = did_you_mean(text, self.columns, f"Give {flag} a name, or a position from 1.")
        raise InputError(
            f"{self.name} has no column {text!r} for {flag}: {self.describe_columns()}. {remedy}"
        )

    def position_if_any(self, *usual_names: str) -> int | None:
        plain = list(map(names.plain, self.columns))
        return next((plain.index(name) for name in usual_names if name in plain), None)

    def positions_of(self, usual_names: Sequence[str]) -> list[int]:
        """The indices of all the columns with these names, in the order of the names."""
        plain = list(map(names.plain, self.columns)) if self.has_names else []
        return [at for name in usual_names for at, column in enumerate(plain) if column == name]

    def holds_times(self, at: int) -> bool:
        """Whether a column's first rows are dates or times that were written as text."""
        return False

    def first_values(self, columns: Sequence[int]) -> dict[int, list[str]]:
        """Some values of each column that holds plain ones, as text and without the gaps.

        Which rows they come from may differ by engine, so they only say what is worth reading.
        """
        readable = sorted(set(columns) - self.unreadable())
        with self.explain_read_errors():
            rows = self.rows(readable).where(F.col("status") == Status.DATA.value)
            plain = [
                at for at in readable if not isinstance(rows.schema[f"c{at}"].dataType, _NOT_SCALAR)
            ]
            texts = [
                F.coalesce(
                    *(F.col(n).cast("string") for n in (f"c{at}", f"i{at}") if n in rows.columns)
                )
                for at in plain
            ]
            named = (text.alias(f"v{at}") for at, text in zip(plain, texts, strict=True))
            found = rows.select(*named).limit(_FIRST_ROWS).collect() if plain else []
        return {at: without_gaps(row[f"v{at}"] for row in found) for at in plain}

    def unreadable(self) -> set[int]:
        """The columns whose types cannot be read."""
        return set() if self.stored is None else self.stored.unreadable()

    def unused_columns(self, *taken: int | None) -> list[int]:
        """The columns in order, without those `taken`, a leading index and those from folders.

        pandas stores an index last. One of several levels, such as an edge's ends, comes first.
        """
        levels = self.index_columns if len(self.index_columns) > 1 else ()
        in_order = dict.fromkeys([*levels, *range(self.has_index, self.own_width)])
        return [at for at in in_order if at not in taken]

    def title_of(self, at: int) -> str:
        is_named = (self.has_names or at >= self.own_width) and self.columns[at]
        return f"column {self.columns[at]!r}" if is_named else f"column {at + 1}"

    def missing_column_error(self, name: str) -> InputError:
        if name in self.columns:
            return InputError(
                f"In {self.name}, the column {name!r} already has another part. If it is the "
                f"{name} too, say so with {self.options.flag(name)} {name}."
            )
        return InputError(
            f"{self.name} has no column named {name!r}: {self.describe_columns()}. "
            f"Say which it is with {self.options.flag(name)}."
        )

    def ambiguity_error(self, columns: Sequence[int], role: str, flag: str) -> InputError:
        listed = " or ".join(map(self.title_of, columns))
        return InputError(f"In {self.name}, {role} could be {listed}. Say which with {flag}.")

    def describe_columns(self) -> str:
        if not self.has_names:
            return f"it has no header, and {format_count(len(self.columns), 'column')}"
        return "its columns are " + ", ".join(map(repr, self.columns[:30]))


def without_gaps(values: Iterable[str | None]) -> list[str]:
    return [value for value in values if value and value not in MISSING_LABELS]
