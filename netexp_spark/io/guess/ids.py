"""Finding the column of node ids, which must be told from look-alikes such as a row's key."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows
from netexp_spark.io import names
from netexp_spark.io.guess.column_values import ColumnValues, values_of
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.names import IdName
from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError

# A column is ruled out only by one that matches far more ids. Where users have several rows each, a
# row's key may match more of them than the true id does.
_LEAST_SHARE_OF_MATCHES = 0.1


def find_id(
    table: Table,
    taken: Sequence[int | None],
    known: KnownIds | None = None,
    *,
    may_repeat: bool = False,
) -> int:
    """Find the index of the id, among the columns that are not `taken` for something else."""
    kinds = possible_ids(table, taken, known.names if known else ())
    if known is None:
        kinds = best_named(kinds)
    if len(kinds) == 1:
        return next(iter(kinds))
    with values_of(table, list(kinds)) as values:
        if known is not None:
            kinds = best_named(_keep_matching(kinds, values, known), values)
        if not may_repeat and IdName.BARE not in kinds.values():
            kinds = {at: kind for at, kind in kinds.items() if values.is_unique(at)} or kinds
        first, *others = kinds
        if all(values.are_equal(first, other) for other in others):
            return first
    raise table.ambiguity_error(list(kinds), "the node's id", table.options.flag("id"))


def known_ids_in(table: Table, possible: dict[int, IdName]) -> KnownIds:
    """The ids in any of the `possible` columns of a table whose own id is not yet settled.

    Only the names of the likeliest columns are kept, as two tables may also share a column such
    as school_id.
    """

    @contextmanager
    def open_ids() -> Iterator[DataFrame]:
        with values_of(table, list(possible)) as values:
            yield values.rows.select(F.explode(F.array(*values.rows.columns)).alias("value"))

    likeliest = [table.columns[at] for at in best_named(possible) if table.has_names]
    return KnownIds(likeliest, open_ids)


def possible_ids(
    table: Table, taken: Sequence[int | None], also: Sequence[str] = ()
) -> dict[int, IdName]:
    """Map the index of each column that could be the id to how strongly its name says so.

    `also` has the other table's names for the id. A column with one of those is the strongest.
    """
    if not table.columns:
        raise InputError(f"{table.name} has no rows. Check that it is the right file.")
    shared = {names.plain(name) for name in also if not names.could_name_index(name)}
    found = {}
    for at, name in enumerate(table.columns if table.has_names else ()):
        kind = IdName.SHARED if names.plain(name) in shared else names.id_name(name)
        if kind and at not in taken:
            found[at] = kind
    if len(found) > 1:
        unreadable = table.unreadable()
        found = {at: kind for at, kind in found.items() if at not in unreadable}
    if any(kind != IdName.OTHER for kind in found.values()):
        return found
    # In a table of nodes, an unnamed index may be all there is to identify them.
    others = [at for at in table.unused_columns(*taken) or range(table.width) if at not in taken]
    if not others:
        raise table.missing_column_error("id")
    # pandas stores its index last, though it would print it first.
    firsts = [others[0], *(at for at in table.index_columns if at not in taken)]
    if found:
        firsts = [at for at in firsts if not names.could_name_row(table.columns[at])]
    return found | dict.fromkeys(firsts, IdName.FIRST)


def _keep_matching(
    kinds: dict[int, IdName], values: ColumnValues, known: KnownIds
) -> dict[int, IdName]:
    """Drop the candidates that match far fewer of the known ids than the best one does."""
    with known.open_ids() as ids:
        # Two tables may write the same UUIDs in different letter cases.
        small = F.lower("value").alias("value")
        matches = {
            at: values.distinct(at).select(small).join(ids.select(small), "value", "left_semi")
            for at in kinds
        }
        counts = {at: count_rows(matched) for at, matched in matches.items()}
    least = _LEAST_SHARE_OF_MATCHES * max(counts.values())
    return {at: kind for at, kind in kinds.items() if counts[at] >= least}


def best_named(kinds: dict[int, IdName], matched: ColumnValues | None = None) -> dict[int, IdName]:
    """Keep the candidates that are not ruled out by another with a better name.

    Pass their values as `matched` if all of them are known to match the other table's ids.
    """
    best = max(kinds.values())
    rivals = {best}
    if best == IdName.NODE:
        rivals.add(IdName.BARE)  # `id` beside `user_id` may be the row's key, or the node's
    # A name such as account_id is no rival by itself, but it is if its values would join as well.
    weak = best in (IdName.BARE, IdName.FIRST)
    return {
        at: kind
        for at, kind in kinds.items()
        if kind in rivals or (weak and kind == IdName.OTHER and matched and matched.is_unique(at))
    }
