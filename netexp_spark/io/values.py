"""What a cell holds: the kinds of id and of number, as Column expressions.

Each kind is a bit, so that one aggregation says which kinds a whole column has. A column's meaning
is settled from all of its rows, never from a sample.
"""

from enum import IntFlag, auto

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T


class Id(IntFlag):
    INTEGER = auto()  # in canonical form, and within 64 bits
    POINT_ZERO = auto()  # 20.0
    FRACTION = auto()  # 20.5
    ROUNDED = auto()  # 1.23457E+17, or a float too large to be exact
    TEXT = auto()
    BROKEN = auto()  # holds a line break
    MISSING = auto()


class Number(IntFlag):
    PLAIN = auto()  # 1234
    POINT = auto()  # 0.5 or 1,234.5
    COMMA = auto()  # 0,5 or 1.234,5
    DOTTED = auto()  # 1.234, which could be either
    COMMAED = auto()  # 1,234, likewise
    MISSING = auto()
    TEXT = auto()


_MISSING_NUMBERS = ("", "na", "nan", "null", "none", "n/a", "#n/a", "<na>", "\\n", ".")
# Patterns spell digits as [0-9], since on the embedded engine \d takes those of every script.
_GROUPS = r"[1-9][0-9]{{0,2}}([{mark} '’\u00a0\u202f][0-9]{{3}})+"
_DECIMAL = r"^[-+−]?(([0-9]+|{groups})({point}[0-9]*)?|{point}[0-9]+)([eE][-+]?[0-9]+)?\z"


def id_kind(value: Column, kind: T.DataType, *, as_typed_by_people: bool) -> Column:
    missing = F.when(value.isNull(), Id.MISSING.value)
    if isinstance(kind, T.IntegralType):
        return missing.otherwise(Id.INTEGER.value)
    if isinstance(kind, T.FloatType | T.DoubleType):
        exact_below = 2.0**24 if isinstance(kind, T.FloatType) else 2.0**53
        return (
            missing.when(F.isnan(value), Id.MISSING.value)
            .when(F.abs(value) >= exact_below, Id.ROUNDED.value)
            .when(value % 1 != 0, Id.FRACTION.value)
            .otherwise(Id.INTEGER.value)
        )
    text = value.cast("string")
    # A failed cast costs an exception, so it is tried only on the integers of 19 digits.
    is_long = text.rlike(r"^-?[1-9][0-9]{18}\z") & text.try_cast("long").isNotNull()
    kinds = missing.when(text.rlike(r"^(0|-?[1-9][0-9]{0,17})\z") | is_long, Id.INTEGER.value)
    kinds = kinds.when(text == "", Id.MISSING.value)
    if as_typed_by_people:
        kinds = (
            kinds.when(~text.rlike(r"^-?[0-9]+[.,eE]|[\r\n]"), Id.TEXT.value)
            .when(text.rlike(r"[\r\n]"), Id.BROKEN.value)
            .when(
                text.rlike(r"^-?[0-9]((\.|,)[0-9]+)?[eE]\+[0-9]+\z|^-?[0-9]\.[0-9]+[eE][0-9]+\z"),
                Id.ROUNDED.value,
            )
            .when(
                text.rlike(r"^(0|-?[1-9][0-9]*)[.,]0{1,2}\z|^(0|-?[1-9][0-9]*)\.0+\z"),
                _point_zero_kind(text),
            )
            .when(text.rlike(r"^-?[0-9]+[.,][0-9]+\z"), Id.FRACTION.value)
        )
    return kinds.otherwise(Id.TEXT.value)


def _point_zero_kind(text: Column) -> Column:
    is_exact = F.abs(without_point_zero(text).cast("double")) < 2.0**53
    return F.when(is_exact, Id.POINT_ZERO.value).otherwise(Id.ROUNDED.value)


def without_point_zero(text: Column) -> Column:
    return F.regexp_replace(text, r"[.,]0+\z", "")


def number_kind(value: Column, kind: T.DataType) -> Column:
    missing = F.when(value.isNull(), Number.MISSING.value)
    if isinstance(kind, T.NumericType | T.BooleanType):
        return missing.when(F.isnan(value.cast("double")), Number.MISSING.value).otherwise(
            Number.PLAIN.value
        )
    text = value.cast("string")
    return (
        missing.when(text.rlike(r"^-?[0-9]+\z"), Number.PLAIN.value)
        .when(text.rlike(r"^[-+−]?[1-9][0-9]{0,2}\.[0-9]{3}\z"), Number.DOTTED.value)
        .when(text.rlike(r"^[-+−]?[1-9][0-9]{0,2},[0-9]{3}\z"), Number.COMMAED.value)
        .when(
            text.rlike(_DECIMAL.format(groups=_GROUPS.format(mark=","), point=r"\.")),
            F.when(text.rlike("[.,]"), Number.POINT.value).otherwise(Number.PLAIN.value),
        )
        .when(
            text.rlike(_DECIMAL.format(groups=_GROUPS.format(mark="."), point=",")),
            Number.COMMA.value,
        )
        .when(F.lower(text).isin("true", "false"), Number.PLAIN.value)
        .when(F.lower(text).isin(*_MISSING_NUMBERS), Number.MISSING.value)
        .otherwise(Number.TEXT.value)
    )


def readable_kinds(decimal: str | None) -> Number:
    """The kinds that have one meaning with this decimal mark, or with none settled."""
    if decimal is None:
        return Number.PLAIN
    own = Number.POINT if decimal == "point" else Number.COMMA
    return Number.PLAIN | Number.DOTTED | Number.COMMAED | own


def decimal_mark(seen: Number, *, semicolons: bool) -> str | None:
    """The mark that a column uses, or None if every value could be read two ways."""
    if Number.POINT in seen and Number.COMMA in seen:
        return "comma" if semicolons else "point"  # the other kind is then refused by line
    if seen & (Number.POINT | Number.COMMA):
        return "point" if Number.POINT in seen else "comma"
    is_doubtful = Number.COMMAED in seen or (semicolons and Number.DOTTED in seen)
    return None if is_doubtful else "point"


def as_number(value: Column, kind: T.DataType, kinds: Column, decimal: str | None) -> Column:
    """A double, or null where the value is missing or cannot be read."""
    number = value.cast("double")
    if not isinstance(kind, T.NumericType | T.BooleanType):
        marks = "−,. '’\u00a0\u202f" if decimal == "comma" else "−., '’\u00a0\u202f"
        text = F.lower(value.cast("string"))
        digits = F.translate(text, marks, "-.").cast("double")
        number = F.when(text == "true", 1.0).when(text == "false", 0.0).otherwise(digits)
    return F.when(is_among(kinds, readable_kinds(decimal)), number)


def is_among(kinds: Column, wanted: IntFlag) -> Column:
    return kinds.bitwiseAND(wanted.value) != 0
