"""A table of any format, opened but not yet read."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from netexp_spark.engine.files import TypedColumns
from netexp_spark.io import names
from netexp_spark.io.options import ReadOptions
from netexp_spark.io.spark_errors import explain_engine_errors
from netexp_spark.io.status import Status
from netexp_spark.runtime.errors import InputError, did_you_mean

PLACE = ("file", "split", "line", "width")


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
    # How many of the last columns come from folders' names. They are used only by name.
    appended: int = 0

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
        place = (F.lit(0).alias(name) for name in PLACE)
        return self.stored.take(wanted).select(
            F.lit(Status.DATA.value).alias("status"), *place, "*"
        )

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
        return [at for name in usual_names for at, own in enumerate(plain) if own == name]

    def holds_times(self, at: int) -> bool:
        """Whether a column's first rows are dates or times that were written as text."""
        return False

    def unreadable(self) -> set[int]:
        """The columns whose types cannot be read."""
        return set() if self.stored is None else self.stored.unreadable()

    def unused_columns(self, *taken: int | None) -> list[int]:
        """The columns in order, without those `taken`, a leading index and those from folders."""
        return [at for at in range(self.has_index, self.own_width) if at not in taken]

    def title_of(self, at: int) -> str:
        is_named = (self.has_names or at >= self.own_width) and self.columns[at]
        return f"column {self.columns[at]!r}" if is_named else f"column {at + 1}"

    def missing_column_error(self, name: str) -> InputError:
        return InputError(
            f"{self.name} has no column named {name!r}: {self.describe_columns()}. "
            f"Say which it is with {self.options.flag(name)}."
        )

    def ambiguity_error(self, columns: Sequence[int], role: str, flag: str) -> InputError:
        listed = " or ".join(map(self.title_of, columns))
        return InputError(f"In {self.name}, {role} could be {listed}. Say which with {flag}.")

    def describe_columns(self) -> str:
        if not self.has_names:
            return (
                f"it has no header, and {len(self.columns)} column{'s' * (len(self.columns) != 1)}"
            )
        return "its columns are " + ", ".join(map(repr, self.columns[:30]))
