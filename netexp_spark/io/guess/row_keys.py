"""Telling the nodes' ids from a column that numbers something else, such as the rows.

Where users are numbered too, such a column joins without fail, and gives each row to a stranger.
"""

import re
from collections.abc import Sequence

from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows
from netexp_spark.io import names
from netexp_spark.io.guess.column_values import MOST_COLUMNS_TRIED, ColumnValues, values_of
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.names import IdName
from netexp_spark.io.table import Table

_WHOLE = r"-?[0-9]{1,18}"
_ROW_WORDS = {"row", "seq", "sequence", "line", "index", "idx", "serial", "entry", "log", "txn"}
_FEWEST_IDS, _LEAST_SHARE_OF_ROWS = 20, 0.02  # fewer values are a category or a small count
_LEAST_SHARE_JOINED = 0.9


def is_weakly_named(table: Table, at: int) -> bool:
    """Whether a column was taken for the id only because it is first, or is named `id`."""
    name = table.columns[at]
    is_named = (names.id_name(name) or 0) >= IdName.NODE or names.names_a_person(name)
    return table.has_names and not is_named


def unless_row_key(
    table: Table, guessed: int, taken: Sequence[int], known: KnownIds | None, *, may_repeat: bool
) -> int:
    """The id's column: the one that was guessed, unless another would join as well."""
    is_shared = known and table.columns[guessed] in known.names
    if not is_weakly_named(table, guessed) or (is_shared and table.columns[guessed] != "id"):
        return guessed
    spare = table.unused_columns(guessed, *taken)[:MOST_COLUMNS_TRIED]
    first_values = table.first_values([guessed, *spare]) if spare else {}
    whole = [at for at, values in first_values.items() if _are_varied_and_whole(values)]
    if guessed not in whole or len(whole) < 2:
        return guessed
    names_rows = _names_rows(table.columns[guessed])
    may_repeat |= names_rows  # which shows a log, even where nothing else does
    with values_of(table, whole) as values:
        if rows := _count_if_consecutive(values, guessed):
            least = min(rows, max(_FEWEST_IDS, _LEAST_SHARE_OF_ROWS * rows)) if may_repeat else rows
        elif may_repeat:
            # A log's first column may as well be a shop's or a product's id as the user's.
            is_key = names.id_name(table.columns[guessed]) == IdName.OTHER
            least = max(_FEWEST_IDS, 0 if is_key else values.count_distinct(guessed))
        else:
            return guessed
        rivals = [
            at
            for at in whole
            if at != guessed
            and not _names_rows(table.columns[at])
            and _count_if_joined(values, at, guessed, known) >= least
            and not values.are_equal(at, guessed)
        ]
    if len(rivals) == 1 and names_rows:
        return rivals[0]
    if rivals:
        raise table.ambiguity_error([guessed, *rivals], "the node's id", table.options.flag("id"))
    return guessed


def _names_rows(name: str) -> bool:
    """As `order_id` and `event_seq` do. A plain `id` may be the row's or the node's."""
    words = names.words_in(name)
    is_of_rows = names.could_name_row(name) or any(map(names.could_name_row, words[:1]))
    return words != ["id"] and (is_of_rows or bool(_ROW_WORDS.intersection(words)))


def _are_varied_and_whole(values: Sequence[str]) -> bool:
    return len(set(values)) > 2 and all(re.fullmatch(rf"{_WHOLE}(\.0+)?", text) for text in values)


def _count_if_consecutive(values: ColumnValues, at: int) -> int:
    """The number of rows, if the column has each of a run of whole numbers once. Otherwise 0."""
    numbers = values.distinct(at).where(F.col("value").rlike(rf"^{_WHOLE}\z"))
    number = F.col("value").cast("long")
    count, least, greatest = numbers.agg(F.count("*"), F.min(number), F.max(number)).collect()[0]
    is_run = count and greatest - least + 1 == count == count_rows(values.rows)
    return int(count) if is_run else 0


def _count_if_joined(values: ColumnValues, at: int, key: int, known: KnownIds | None) -> int:
    """How many different values a column has, if they would pass for ids. Otherwise 0.

    Without the other table, they must at least be numbers that the key could be mistaken for.
    """
    count = values.count_distinct(at)
    if known is None:
        joined = count_rows(values.distinct(at).join(values.distinct(key), "value", "left_semi"))
        return count if joined > count / 2 else 0
    with known.open_ids() as ids:
        joined = count_rows(values.distinct(at).join(ids, "value", "left_semi"))
    return count if joined >= _LEAST_SHARE_JOINED * count else 0
