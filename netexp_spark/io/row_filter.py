"""`--where`: a Spark SQL condition on a table's rows, with text columns given natural types."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from py4j.protocol import Py4JJavaError
from pyspark.errors import (
    AnalysisException,
    ArithmeticException,
    DateTimeException,
    NumberFormatException,
    PySparkException,
    SparkRuntimeException,
)
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import column
from netexp_spark.engine.session import engine_of
from netexp_spark.io.cells import Cells
from netexp_spark.io.table import Table
from netexp_spark.io.values import WORDS, IdKind, NumberKind
from netexp_spark.runtime.errors import InputError, root_cause

# Spark 3.5 wraps the failure of a task in an exception that says nothing of its kind.
_IN_A_TASK = re.compile(r"Spark(Arithmetic|DateTime|NumberFormat|Runtime)Exception")


def columns_named_in(table: Table, where: str | None) -> list[int]:
    return [
        index
        for index, name in enumerate(table.columns)
        if where and name and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", where, re.IGNORECASE)
    ]


def cast_to_natural_type(cells: Cells, seen: Mapping[str, int], *, is_id: bool) -> Column:
    """A column as --where sees it: integers or numbers if all its values are, or else text."""
    if cells.id_name not in seen:
        return cells.value
    kinds = IdKind(seen[cells.id_name]) & ~IdKind.MISSING
    if not kinds & ~(IdKind.INTEGER | IdKind.POINT_ZERO):
        return cells.id(kinds)
    if is_id or NumberKind(seen[cells.number_name]) & WORDS:
        return F.when(cells.value != "", cells.value)
    if cells.decimal(seen) is None:
        raise InputError(
            f"In {cells.table.name}, the numbers in {cells.title} could have decimals or "
            f"thousands. Pass {cells.table.options.flag('decimal')} point or comma."
        )
    return cells.number(seen)


def mark_kept(
    rows: DataFrame, where: str, values: Sequence[tuple[str, Column]], table: Table
) -> DataFrame:
    """Add the column `kept`. The condition sees the table's own column names and no others."""
    aliased = [value.alias(name) for name, value in values]
    named = rows.select(F.struct(*rows.columns).alias(" row"), *aliased)
    fields = (column(" row")[name].alias(name) for name in rows.columns)
    engine = engine_of(rows)

    def add_kept() -> DataFrame:
        is_kept = F.coalesce(engine.condition(named, where), F.lit(False))
        return named.select(*fields, is_kept.alias("kept"))

    with explain_where_errors(where, table):
        return engine.with_fixed_rules(add_kept)


@contextmanager
def explain_where_errors(where: str | None, table: Table) -> Iterator[None]:
    """Turn the Spark errors that a condition can cause into an `InputError` about --where."""
    failures = (
        *(AnalysisException, ArithmeticException, DateTimeException),
        *(NumberFormatException, SparkRuntimeException),
    )
    try:
        yield
    except (PySparkException, Py4JJavaError) as error:
        if where is None or not (isinstance(error, failures) or _IN_A_TASK.search(str(error))):
            raise
        cause = re.split(r"\. (?=[A-Z])", root_cause(error))[0]
        raise InputError(
            f"{table.where_flag} {where!r} does not work on {table.name}: {cause}. "
            f"Write a Spark SQL condition; {table.describe_columns()}."
        ) from None
