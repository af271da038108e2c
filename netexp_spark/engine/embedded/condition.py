"""`--where` on the embedded engine: only conditions that are sure to mean what they do on Spark.

Sail reads much more of Spark SQL, but converts between types in its own way. So the condition is
parsed here, and built again with every conversion spelled out. Anything else is left to Spark.
"""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import reduce
from typing import Any

import sqlglot
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from sqlglot import exp

from netexp_spark.runtime.errors import NeedsSpark

_COMPARISONS: dict[type, Callable[[Column, Column], Column]] = {
    exp.EQ: operator.eq,
    exp.NEQ: operator.ne,
    exp.LT: operator.lt,
    exp.LTE: operator.le,
    exp.GT: operator.gt,
    exp.GTE: operator.ge,
}
# Text that sqlglot may read differently from Spark: escapes, comments, ${variables}, semicolons,
# strings side by side, and numbers with a suffix such as 4L.
_RISKY_SYNTAX = re.compile(r"""\\|--|/\*|\$\{|;|[^\s(,=<>]['"]\s*['"]|\b[0-9.]+[a-df-z_]""", re.I)
_EXACT = T.DecimalType(38, 18)


class _Untranslatable(Exception):
    """The condition might mean something else on Sail than on Spark."""


@dataclass(frozen=True)
class _Operand:
    """One side of a comparison. `literal` is its Python value if it is a constant."""

    category: str  # exact, float, text, date or boolean
    column: Column
    literal: Any = None


def translate_condition(frame: DataFrame, text: str) -> Column:
    """Build the column for a condition, or raise `NeedsSpark` if it is not a supported one."""
    try:
        if _RISKY_SYNTAX.search(text):
            raise _Untranslatable
        return _Translator(frame).condition(sqlglot.parse_one(text, dialect="spark"))
    except (_Untranslatable, sqlglot.errors.SqlglotError, RecursionError):
        raise NeedsSpark(
            f"--where {text!r} is more than plain comparisons of columns and values of one type"
        ) from None


class _Translator:
    """Turns sqlglot's syntax tree into column expressions over one frame."""

    def __init__(self, frame: DataFrame) -> None:
        self._fields = frame.schema.fields

    def condition(self, node: Any) -> Column:
        """Translate a boolean node. sqlglot may mark one as negated, as for NOT LIKE."""
        found = self._translate_predicate(node)
        return ~found if node.args.get("negate") else found

    def _translate_predicate(self, node: Any) -> Column:
        """Translate a boolean node, ignoring its `negate` flag."""
        left, right = node.args.get("this"), node.args.get("expression")
        others = {name for name, value in node.args.items() if value} - {"this", "negate"}
        if type(node) in _COMPARISONS:
            return self._translate_comparison(_COMPARISONS[type(node)], left, right)
        match node:
            case exp.Paren():
                return self.condition(left)
            case exp.Not():
                return ~self.condition(left)
            case exp.And():
                return self.condition(left) & self.condition(right)
            case exp.Or():
                return self.condition(left) | self.condition(right)
            case exp.Is() if isinstance(right, exp.Null):
                return self._operand(left).column.isNull()
            case exp.Between() if others == {"low", "high"}:
                above = self._translate_comparison(operator.ge, left, node.args["low"])
                return above & self._translate_comparison(operator.le, left, node.args["high"])
            case exp.In() if others == {"expressions"}:
                return self._translate_in(left, node.expressions)
            case exp.Like() if isinstance(right, exp.Literal) and right.is_string:
                if (text := self._operand(left)).category == "text":
                    return text.column.rlike(_like_to_regex(right.this))
            case exp.Column() | exp.Boolean() if self._operand(node).category == "boolean":
                return self._operand(node).column
        raise _Untranslatable

    def _translate_in(self, node: Any, choices: list[Any]) -> Column:
        operands = [self._operand(choice) for choice in choices]
        categories = {operand.category for operand in operands}
        if len(categories) > 1 or any(operand.literal is None for operand in operands):
            raise _Untranslatable  # Spark would first convert all the choices to one type
        pairs = [_cast_to_common_type(self._operand(node), operand) for operand in operands]
        return pairs[0][0].isin(*(choice for _, choice in pairs))

    def _translate_comparison(
        self, compare: Callable[[Column, Column], Column], *sides: Any
    ) -> Column:
        return reduce(compare, _cast_to_common_type(*map(self._operand, sides)))

    def _operand(self, node: Any) -> _Operand:
        match node:
            case exp.Column() if not node.table:
                return self._column(node.name)
            case exp.Boolean():
                return _Operand("boolean", F.lit(node.this), node.this)
            case exp.Literal() if node.is_string:
                return _Operand("text", F.lit(node.this), node.this)
            case exp.Literal():
                return _number(node.this)
            case exp.Neg() if isinstance(node.this, exp.Literal) and not node.this.is_string:
                return _number(f"-{node.this.this}")
        raise _Untranslatable

    def _column(self, name: str) -> _Operand:
        """Find a column by name, ignoring case as Spark does."""
        fields = [field for field in self._fields if field.name.lower() == name.lower()]
        # Spark reads names such as current_date and user as functions, so they are no error.
        if not fields and not name.lower().startswith(("current_", "session_", "user")):
            raise AnalysisException(
                f"A column, variable, or function parameter with name `{name}` cannot be resolved"
            )
        if len(fields) != 1:
            raise _Untranslatable
        kind, column = fields[0].dataType, F.col("`" + fields[0].name.replace("`", "``") + "`")
        categories = {
            "exact": T.IntegralType,
            "float": T.FloatType | T.DoubleType,
            "text": T.StringType,
            "date": T.DateType,
            "boolean": T.BooleanType,
        }
        for category, types in categories.items():
            if isinstance(kind, types):
                return _Operand(category, column)
        raise _Untranslatable


def _number(text: str) -> _Operand:
    """Read a numeric literal as Spark does: a double if it has an exponent, and otherwise exact."""
    if re.fullmatch(r"-?[0-9]{1,19}(\.[0-9]{0,18})?|-?\.[0-9]{1,18}", text):
        return _Operand("exact", F.lit(f"{Decimal(text):f}").cast(_EXACT), Decimal(text))
    if re.fullmatch(r"-?[0-9]*\.?[0-9]*[eE][-+]?[0-9]{1,2}", text):
        return _Operand("float", F.lit(float(text)), float(text))
    raise _Untranslatable


def _cast_to_common_type(one: _Operand, other: _Operand) -> tuple[Column, Column]:
    """Cast two operands to types in which they compare as they would on Spark."""
    categories = {one.category, other.category}
    if "float" in categories and categories <= {"float", "exact"}:
        return _as_double(one), _as_double(other)
    if categories == {"exact"}:
        return one.column.cast(_EXACT), other.column.cast(_EXACT)
    if categories == {"date", "text"}:
        return _as_date(one), _as_date(other)
    if len(categories) == 1:
        return one.column, other.column
    raise _Untranslatable


def _as_double(operand: _Operand) -> Column:
    """Cast to a double, with one form of zero and one of NaN, so that Sail compares as Spark does.

    On Spark, −0 equals 0, and every NaN equals every other and is above all numbers.
    """
    if operand.literal is not None:
        return F.lit(float(operand.literal) + 0.0)
    value = operand.column.cast("double")
    return F.when(F.isnan(value), math.nan).when(F.abs(value) == 0, 0.0).otherwise(value)


def _as_date(operand: _Operand) -> Column:
    """Return a date column as it is, or convert a literal that is exactly YYYY-MM-DD."""
    if operand.category == "date":
        return operand.column
    try:
        if date.fromisoformat(operand.literal).isoformat() == operand.literal:
            return F.lit(date.fromisoformat(operand.literal))
    except (TypeError, ValueError):
        pass
    raise _Untranslatable


def _like_to_regex(pattern: str) -> str:
    """Convert a LIKE pattern to a regular expression that must match the whole text."""
    parts = ({"%": ".*", "_": "."}.get(mark, rf"\x{{{ord(mark):x}}}") for mark in pattern)
    return rf"(?s)\A{''.join(parts)}\z"
