"""The columns that a job wants from a table: how each is read, and what makes a cell faulty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntFlag
from typing import Literal

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.status import Status
from netexp_spark.io.table import Table
from netexp_spark.io.values import (
    MISSING_LABELS,
    UNITS,
    WORDS,
    IdKind,
    NumberKind,
    as_number,
    decimal_mark,
    id_kind,
    is_among,
    number_kind,
    readable_kinds,
    without_point_zero,
)
from netexp_spark.runtime.errors import InputError

_LARGEST_NUMBER = 1e150  # whose square still fits in a double


@dataclass(frozen=True)
class Field:
    """A column that a job wants from a table. Its role says how the cells are read.

    All `id` fields share one type, integer or text, while each `label` gets its own. A `group` is
    the label of an arm or a cluster, in which a word such as NA means that the value is missing. A
    `weight` is a number that is not negative. Only a `number` or a `segment` may be missing. An
    `other` column is kept as it stands, because it may prove to matter, and is never at fault.
    """

    name: str  # the column's name in the result
    index: int
    role: Literal["id", "label", "group", "segment", "weight", "number", "other"]
    known: KnownIds | None = None  # the ids that this column will be joined to
    # If it is stored as numbers, its only fault can be an infinite one. The job finds that as it
    # adds them up, which saves a pass.
    is_checked_later: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.role in ("weight", "number")


@dataclass(frozen=True)
class Cells:
    """The Spark expressions that classify, check and convert one column of `Table.rows`.

    The loader stores each cell's `IdKind` and `NumberKind` in the columns `id_name` and
    `number_name`. The argument `seen` maps those names to all the kinds that occur in the column.
    """

    table: Table
    index: int
    type: T.DataType
    has_integer_column: bool

    @classmethod
    def of(cls, table: Table, rows: DataFrame, index: int) -> "Cells":
        return cls(table, index, rows.schema[f"c{index}"].dataType, f"i{index}" in rows.columns)

    @property
    def value(self) -> Column:
        return self._unless_integer(self._stored, "string")

    @property
    def text(self) -> Column:
        """The cell as text. It is null where a text file's reader stored it as an integer."""
        return self._stored.cast("string")

    @property
    def integer(self) -> Column:
        """The cell if it is stored as an integer, and otherwise null."""
        if isinstance(self.type, T.IntegralType):
            return self._stored
        return self._unless_integer(F.lit(None).cast("long"), "long")

    def value_in(self, row: Row) -> object:
        value = row[f"c{self.index}"]
        is_apart = self.has_integer_column and row[f"i{self.index}"] is not None
        return str(row[f"i{self.index}"]) if is_apart else value

    @property
    def id_name(self) -> str:
        return f"id{self.index}"

    @property
    def number_name(self) -> str:
        return f"number{self.index}"

    @property
    def title(self) -> str:
        return self.table.title_of(self.index)

    @property
    def is_scalar(self) -> bool:
        return not isinstance(self.type, T.ArrayType | T.MapType | T.StructType | T.BinaryType)

    @property
    def is_float(self) -> bool:
        return isinstance(self.type, T.FloatType | T.DoubleType)

    def require_plain_type(self, field: Field) -> None:
        is_plain = isinstance(self.type, T.NumericType | T.StringType | T.BooleanType | T.NullType)
        is_cohort = field.role in ("segment", "label") and isinstance(self.type, T.DateType)
        if not (is_plain or is_cohort or field.role == "other"):
            raise InputError(
                f"In {self.table.name}, {self.title} holds {self.type.simpleString()} values, "
                "which are neither text nor numbers. Choose another column, or cast it."
            )

    def id_kinds(self) -> Column:
        by_people = self.table.is_text and not self.table.options.exact_ids
        by_people |= isinstance(self.type, T.DecimalType) and self.type.scale > 0
        kinds = id_kind(self._stored, self.type, as_typed_by_people=by_people)
        return self._unless_integer(kinds, IdKind.INTEGER).cast("byte")

    def number_kinds(self) -> Column:
        kinds = number_kind(self._stored, self.type)
        return self._unless_integer(kinds, NumberKind.PLAIN).cast("int")

    def decimal(self, seen: Mapping[str, int]) -> str | None:
        """The column's decimal mark, as given or detected, or None if it is ambiguous."""
        semicolons = self.table.detected.get("separator") == "semicolon"
        found = decimal_mark(self._numbers(seen), semicolons=semicolons)
        return self.table.options.decimal or found

    def number(self, seen: Mapping[str, int]) -> Column:
        kinds, decimal = F.col(self.number_name), self.decimal(seen)
        number = as_number(self._stored, self.type, kinds, decimal, self._numbers(seen))
        return self._unless_integer(number, "double")

    def id(self, kinds: IdKind) -> Column:
        """The cells as ids, given the kinds in all the columns that share their type."""
        value, cell_kind = self._stored, F.col(self.id_name)
        if self.is_float:
            value = F.when(F.abs(value) < 2.0**63, value).cast("long")
        elif IdKind.POINT_ZERO in kinds and IdKind.FRACTION not in kinds:
            is_whole = is_among(cell_kind, IdKind.POINT_ZERO)
            value = F.when(is_whole, without_point_zero(value)).otherwise(value.cast("string"))
        if kinds & (IdKind.TEXT | IdKind.FRACTION):
            return self._unless_integer(value.cast("string"), "string")
        is_whole = is_among(cell_kind, IdKind.INTEGER | IdKind.POINT_ZERO)
        return self._unless_integer(F.when(is_whole, value.cast("long")), "long")

    def fault(self, field: Field, seen: Mapping[str, int], gaps: Sequence[str] = ()) -> Column:
        """The `Status` that says what is wrong with the cell, or null if nothing is.

        `gaps` are the words that were found to stand for a missing id.
        """
        if field.role == "other":
            return F.lit(None).cast("int")
        if not field.is_numeric:
            kind = F.col(self.id_name)
            is_missing = kind == IdKind.MISSING.value
            numbers = self._numbers(seen)
            if field.role == "segment":
                is_missing = F.lit(False)
            elif field.role != "id" and NumberKind.PLAIN in numbers and not numbers & WORDS:
                # Where the other labels are numbers, any word for a missing value is one.
                is_missing = F.col(self.number_name) == NumberKind.MISSING.value
            elif field.role == "group" and not self.table.options.exact_ids:
                is_missing |= self.text.isin(*MISSING_LABELS)
            if gaps:
                is_missing |= self.text.isin(*gaps)
            return (
                F.when(is_missing, Status.MISSING.value)
                .when(kind == IdKind.ROUNDED.value, Status.ROUNDED_ID.value)
                .when(kind == IdKind.BROKEN.value, Status.BROKEN_ID.value)
                .when(
                    (kind == IdKind.FRACTION.value) & F.lit(self.is_float),
                    Status.FRACTIONAL_ID.value,
                )
            )
        kind, number = F.col(self.number_name), self.number(seen)
        is_weight = field.role == "weight"
        unsettled = (NumberKind.DOTTED | NumberKind.COMMAED) & ~readable_kinds(self.decimal(seen))
        return (
            F.when(kind == NumberKind.MISSING.value, Status.MISSING.value if is_weight else None)
            .when(is_among(kind, unsettled), Status.AMBIGUOUS_NUMBER.value)
            .when(self._is_in_another_unit(seen, number), Status.MIXED_UNITS.value)
            .when(number.isNull() | (F.abs(number) > _LARGEST_NUMBER), Status.NOT_A_NUMBER.value)
            .when((number < 0) & F.lit(is_weight), Status.NEGATIVE.value)
        )

    def _is_in_another_unit(self, seen: Mapping[str, int], number: Column) -> Column:
        """Whether the cell's unit conflicts with the rest of the column.

        Beside 12%, a bare 12 could be 12% or 1,200%. Beside $12 it can only be dollars.
        """
        kind, units = F.col(self.number_name), self._numbers(seen) & UNITS
        if units.bit_count() > 1:
            return is_among(kind, UNITS)
        return (
            ~is_among(kind, units) & (number != 0) if units == NumberKind.PERCENT else F.lit(False)
        )

    def _numbers(self, seen: Mapping[str, int]) -> NumberKind:
        return NumberKind(seen.get(self.number_name, 0))

    @property
    def _stored(self) -> Column:
        return F.col(f"c{self.index}")

    def _unless_integer(self, otherwise: Column, instead: str | IntFlag) -> Column:
        """Use `otherwise`, except in the rows whose cell the reader stored as an integer.

        There, the result is that integer cast to the type `instead`, or `instead` itself if it is a
        kind.
        """
        if not self.has_integer_column:
            return otherwise
        integer = F.col(f"i{self.index}")
        value = integer.cast(instead) if isinstance(instead, str) else F.lit(instead.value)
        return F.when(integer.isNotNull(), value).otherwise(otherwise)
