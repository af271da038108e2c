"""Telling an edge's end from a row's key, by their values.

A key gives each row a value of its own. So does the child's column in a tree, but the two ends of
an edge also draw on one set of nodes. So when a guessed end is unique, every pair of columns is
scored by the share of their values that both hold (Jaccard's index):

1. Another pair replaces the guess, if it drops a key, shares many values, and has no near rival.
2. The guess stands, if it shares far more than any other pair.
3. Otherwise the user is asked.

A key that counts the rows holds many ids by chance, so a pair with one must share nearly all.
The two sides of a two-sided graph share nothing, so there only the user can say.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows
from netexp_spark.io import names
from netexp_spark.io.guess.column_values import values_of
from netexp_spark.io.table import Table
from netexp_spark.io.text.table import TextTable
from netexp_spark.io.values import MISSING_LABELS, TIME
from netexp_spark.runtime.errors import InputError

Ends = tuple[int, int]

_MOST_COLUMNS, _FIRST_ROWS = 12, 20_000
_FEWEST_ROWS = 8  # in fewer, any column may be unique by chance
_FEW_VALUES = 10  # a column with no more may be a rating or a count
_MANY_SHARED, _NEARLY_ALL_SHARED = 0.25, 0.8
_LEAD_TO_REPLACE, _LEAD_TO_STAND = 4, 2  # as multiples of the next pair's score
# A fraction, a time, or NetworkX's dictionary of attributes.
_NOT_AN_ID = rf"^[-+]?[0-9]*[.,][0-9]+([eE][-+]?[0-9]+)?$|^[{{]|{TIME}"


@dataclass(frozen=True)
class _Column:
    distinct: int
    could_be_ids: bool
    is_dense: bool  # it holds most of a range of integers, and so any small number by chance


def without_row_keys(
    table: Table, ends: Ends, given: Collection[int], spare: Sequence[int], *, two_sided: bool
) -> Ends:
    """The guessed `ends`, or better ones if one of them is a key. `given` ends stay.

    `spare` are the other columns that could hold an end.
    """
    unreadable = table.unreadable()
    columns = [*ends, *(at for at in spare if at not in unreadable)][:_MOST_COLUMNS]
    if len(columns) == 2 or unreadable.intersection(ends):
        return ends
    first_rows = _first_rows(table, columns)
    suspects = [
        at for at in ends if at not in given and not _repeats(first_rows, columns.index(at))
    ]
    if not suspects:
        return ends
    with values_of(table, columns) as values:
        rows = values.rows.toDF(*map(_name, columns))
        keys = [at for at in suspects if _is_unique(rows, at)]
        if not keys:
            return ends
        count, described = _describe(rows, columns)
        rivals = [at for at in columns[2:] if described[at].could_be_ids]
        if not rivals:
            return ends
        scores = {} if two_sided else _score_pairs(rows, sorted([*ends, *rivals]), count)

    guess_score = scores.pop((min(ends), max(ends)), 0.0)
    others = [pair for pair in scores if set(given) <= set(pair)]
    best = max(others, key=scores.__getitem__, default=ends)
    best_score = scores.get(best, 0.0)
    if best_score >= _MANY_SHARED and min(described[at].distinct for at in best) > _FEW_VALUES:
        next_score = max([guess_score, *(scores[pair] for pair in others if pair != best)])
        may_be_chance = best_score < _NEARLY_ALL_SHARED and any(
            described[at].is_dense and (at in keys or described[at].distinct == count)
            for at in best
        )
        drops_a_key = not set(keys) <= set(best)
        if drops_a_key and best_score >= _LEAD_TO_REPLACE * next_score and not may_be_chance:
            return _in_place_of(ends, best, given)
        is_sound = False
    elif count < _FEWEST_ROWS:
        is_sound = guess_score > 0 or best_score == 0
    elif guess_score >= _LEAD_TO_STAND * best_score:
        has_varied_rival = any(described[at].distinct > _FEW_VALUES for at in rivals)
        may_be_chance = has_varied_rival and any(described[at].is_dense for at in keys)
        is_sound = guess_score >= _NEARLY_ALL_SHARED if may_be_chance else guess_score > 0
        # Where the values do not tell, a name such as user_id does.
        is_sound |= all(names.id_name(table.columns[at]) == names.IdName.NODE for at in keys)
    else:
        is_sound = False
    if is_sound:
        return ends
    raise InputError(
        f"In {table.name}, {table.title_of(keys[0])} differs in every row, so it could be the "
        f"row's key and not an edge's end: {table.describe_columns()}. "
        "Say which are the ends with --src and --dst."
    )


def _in_place_of(ends: Ends, pair: Ends, given: Collection[int]) -> Ends:
    """The pair in the table's order, unless that would move a given end."""
    moves_given = any(at in given and pair[place] != at for place, at in enumerate(ends))
    return (pair[1], pair[0]) if moves_given else pair


def _first_rows(table: Table, columns: Sequence[int]) -> list[list[str]]:
    """A repeat among these proves that a column is no key, which spares a pass over the table."""
    if isinstance(table, TextTable) and table.layout.sample:
        return [
            ["".join(row.fields[at : at + 1]) for at in columns]
            for row in table.layout.sample
            if not row.starts_with_hash
        ]
    with table.explain_read_errors():
        rows = table.rows(sorted(columns)).select(*(f"c{at}" for at in columns))
        found = rows.limit(_FIRST_ROWS).collect()
    return [["" if cell is None else str(cell) for cell in row] for row in found]


def _repeats(rows: Iterable[Sequence[str]], place: int) -> bool:
    """As `_is_unique`, but the opposite, and for rows that are on the driver."""
    seen: dict[str, list[str]] = {}
    filled = (row for row in rows if row[place] not in ("", *MISSING_LABELS))
    return any(seen.setdefault(row[place], sorted(row)) != sorted(row) for row in filled)


def _is_unique(rows: DataFrame, at: int) -> bool:
    """Copies of a row count once, even with its ends swapped, as where a link is listed twice."""
    cells = F.concat_ws("\t", F.sort_array(F.array(*rows.columns))).alias("cells")
    distinct = rows.where(F.col(_name(at)).isNotNull()).select(_name(at), cells).distinct()
    return count_rows(distinct) == count_rows(distinct.select(_name(at)).distinct())


def _describe(rows: DataFrame, columns: Sequence[int]) -> tuple[int, dict[int, _Column]]:
    """The number of rows, and what each column holds."""
    value = F.col("value")
    integer = F.when(value.rlike("^[0-9]{1,18}$"), value).cast("long")
    by_column = _stack(rows, columns).groupBy("at")
    totals = by_column.agg(
        F.count("*"),
        F.count_distinct(value),
        F.count_if(~value.rlike(_NOT_AN_ID)),
        F.min(integer),
        F.max(integer),
    ).collect()
    count, described = count_rows(rows), dict.fromkeys(columns, _Column(0, False, False))
    for at, filled, distinct, like_ids, least, most in totals:
        is_dense = least is not None and distinct <= most - least + 1 <= 2 * distinct
        described[at] = _Column(distinct, like_ids == filled and 2 * filled > count, is_dense)
    return count, described


def _score_pairs(rows: DataFrame, columns: Sequence[int], count: int) -> dict[Ends, float]:
    """Jaccard's index of each pair of columns. One that mostly repeats the other scores 0."""
    pairs = list(combinations(columns, 2))
    equal = rows.agg(*(F.count_if(F.col(_name(a)) == F.col(_name(b))) for a, b in pairs))
    held = (F.max(F.col("at") == at).alias(_name(at)) for at in columns)
    by_value = _stack(rows, columns).groupBy("value").agg(*held)
    patterns = by_value.groupBy(*map(_name, columns)).count().collect()
    scores = {}
    for (a, b), loops in zip(pairs, equal.collect()[0], strict=True):
        both = sum(row["count"] for row in patterns if row[_name(a)] and row[_name(b)])
        either = sum(row["count"] for row in patterns if row[_name(a)] or row[_name(b)])
        scores[a, b] = both / either if both and 2 * loops <= count else 0.0
    return scores


def _stack(rows: DataFrame, columns: Sequence[int]) -> DataFrame:
    """(at, value) for every cell that is filled."""
    cells = (F.struct(F.lit(at).alias("at"), F.col(_name(at)).alias("value")) for at in columns)
    stacked = rows.select(F.explode(F.array(*cells)).alias("cell"))
    return stacked.select(*(F.col("cell")[part].alias(part) for part in ("at", "value"))).dropna()


def _name(at: int) -> str:
    return f"column{at}"
