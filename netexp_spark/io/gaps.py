"""Words such as NULL that an export writes where an id is missing.

Read as an id, such a word would be one node with the edges of many. But NA is also a country, and
Null a surname, so the other ids decide: a word is a gap only where they all have digits.
"""

import re
from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.io.cells import Cells
from netexp_spark.io.values import MISSING_NUMBERS

_MOST_WORDS = 4  # any more, and they are names
_LEAST_INTEGERS_PER_WORD = 5


def is_word(cells: Cells) -> Column:
    """Whether the cell is text without a digit."""
    return F.coalesce(cells.text.rlike(r"^[^0-9]+\z"), F.lit(False))


def find_gap_words(rows: DataFrame, columns: Sequence[Cells]) -> list[str]:
    """The words that stand for a missing id, in columns that share their nodes."""
    ids = rows.select(F.explode(F.array(*(c.value.cast("string") for c in columns))).alias("id"))
    is_wordy = ~F.col("id").rlike("[0-9]")
    counted = ids.where(is_wordy).groupBy("id").count()
    words = dict(map(tuple, counted.limit(_MOST_WORDS + 1).collect()))
    if len(words) > _MOST_WORDS:
        return []
    others, distinct, texts = (
        ids.where(~is_wordy)
        .agg(
            F.count("*"),
            F.count_distinct("id"),
            F.count_if(~F.col("id").rlike(r"^-?[0-9]+([.,]0+)?\z")),
        )
        .collect()[0]
    )
    marks = [word for word in words if _is_mark(word)]
    if texts:
        return marks if len(marks) == len(words) < distinct else []
    # Any word may be the mark, such as "unknown". But one that is in every edge is a star's centre.
    are_rare = (
        distinct >= _LEAST_INTEGERS_PER_WORD * len(words) and 2 * sum(words.values()) < others
    )
    if are_rare:
        return [word for word, count in words.items() if word in marks or count > 1]
    return marks if len(marks) == len(words) and others else []


def _is_mark(word: str) -> bool:
    bare = word.strip("()[]<> ").lower()
    return bare in MISSING_NUMBERS or not re.search(r"[^\W_]", word)
