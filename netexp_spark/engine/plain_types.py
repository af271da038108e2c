"""Decimals, bytes and durations, as the numbers or the text that they stand for.

A type alone does not say which: a warehouse keeps whole ids as DECIMAL(38, 10), and bytes may be
text, a UUID or a digest. So each column is settled from all of its values.
"""

from collections.abc import Callable, Sequence
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from netexp_spark.engine.frames import column

Conversion = Callable[[Column], Column]

# UTF-8 without control characters, and then any zeros that pad it to a fixed width. The pattern is
# for bytes in hexadecimal, since the engines differ in how they cast bytes that are not text.
_MORE = "[89AB][0-9A-F]"
_TEXT = (
    rf"^([2-6][0-9A-F]|7[0-9A-E]|(C[2-9A-F]|D[0-9A-F]){_MORE}"
    rf"|(E0[AB][0-9A-F]|ED[89][0-9A-F]|E[1-9ABCEF]{_MORE}){_MORE}"
    rf"|(F0[9AB][0-9A-F]|F[1-3]{_MORE}|F48[0-9A-F]){_MORE}{_MORE})*(00)*\z"
)
_MOST_BYTES = 256  # Java's stack overflows on that pattern, for a few thousand
_UUID_BYTES, _FEWEST_DIGEST_BYTES = 16, 8
_MOST_PLAIN_PLACES = 6  # with more, Spark 3.5 writes a small decimal with an exponent, as 0E-10


def find_conversion(frame: DataFrame, name: str) -> Conversion:
    """How to make a column plain. One that needs no change, or has no plain form, stays as it is.

    This reads the column if it holds bytes, or decimals with places.
    """
    values = frame.select(column(name).alias("value"))
    kind = values.schema[0].dataType
    if isinstance(kind, T.DecimalType) and kind.scale > 0:
        return _decimal_conversion(values, kind.scale)
    if isinstance(kind, T.BinaryType):
        return _bytes_conversion(values)
    return interval_seconds if isinstance(kind, T.DayTimeIntervalType) else _unchanged


def as_plain_ids(frame: DataFrame, name: str) -> Column:
    """A column made plain, with whole decimals as 64-bit integers, or as text if one is larger."""
    ids = find_conversion(frame, name)(column(name))
    kind = frame.select(ids).schema[0].dataType
    if not isinstance(kind, T.DecimalType) or kind.scale > 0:
        return ids
    [too_long] = _count_rows_with(frame, [~ids.between(-(2**63), 2**63 - 1)])
    return ids.cast("string" if too_long else "long")


def uuid_text(value: Column) -> Column:
    groups = "(.{8})(.{4})(.{4})(.{4})(.{12})"
    return F.regexp_replace(_hexadecimal(value), groups, "$1-$2-$3-$4-$5")


def interval_seconds(value: Column) -> Column:
    return value.cast("interval day to second").cast("decimal(25, 6)").cast("double")


def _decimal_conversion(values: DataFrame, places: int) -> Conversion:
    value = F.col("value")
    fractions, tiny = _count_rows_with(values, [value % 1 != 0, _is_tiny(value)])
    if not fractions:
        return _whole
    return partial(_in_full, places=places) if tiny and places > _MOST_PLAIN_PLACES else _unchanged


def _bytes_conversion(values: DataFrame) -> Conversion:
    digits = F.hex("value")
    size = F.length(digits) / 2
    is_text = F.when(size <= _MOST_BYTES, digits.rlike(_TEXT)).when(size > _MOST_BYTES, False)
    others, least, most = values.agg(F.count_if(~is_text), F.min(size), F.max(size)).collect()[0]
    if most is None:
        return _unchanged
    if not others:
        return _decoded
    if least == most == _UUID_BYTES:
        return uuid_text
    return _hexadecimal if _FEWEST_DIGEST_BYTES <= least == most <= _MOST_BYTES else _unchanged


def _count_rows_with(frame: DataFrame, conditions: Sequence[Column]) -> list[int]:
    counts = (F.count_if(test).alias(f"n{at}") for at, test in enumerate(conditions))
    return list(frame.agg(*counts).collect()[0])


def _unchanged(value: Column) -> Column:
    return value


def _whole(value: Column) -> Column:
    return value.cast("decimal(38, 0)")


def _is_tiny(value: Column) -> Column:
    return F.abs(value.cast("double")) < 10.0**-_MOST_PLAIN_PLACES


def _in_full(value: Column, places: int) -> Column:
    """The text that Spark 4 gives. A label's text decides its arm, so every engine must agree."""
    return F.when(_is_tiny(value), F.format_number(value, places)).otherwise(value.cast("string"))


def _decoded(value: Column) -> Column:
    return F.regexp_replace(value.cast("string"), r"\x00+\z", "")


def _hexadecimal(value: Column) -> Column:
    return F.lower(F.hex(value))
