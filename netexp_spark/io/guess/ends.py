"""Finding the two columns that hold an edge's ends.

1. List the pairs of columns that are named like ends, such as from and to.
2. Drop the pairs that hold times, and those that conflict with the user's options.
3. Choose among the rest by their names, and then by their values.
4. If no pair is left, take the first columns that could hold nodes.
5. Unless their names leave no doubt, see that neither is the row's key (`edge_keys.py`).
"""

from collections.abc import Sequence

from netexp_spark.io import names
from netexp_spark.io.guess.column_values import ColumnValues, values_of
from netexp_spark.io.guess.edge_keys import without_row_keys
from netexp_spark.io.names import EndPair
from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError

_FLAGS = "--src and --dst"


def find_ends(
    table: Table, src: int | None, dst: int | None, weight: int | None, *, two_sided: bool
) -> tuple[int, int]:
    """Return the indices of src and dst, guessing whichever the user has not given.

    In a `two_sided` graph, one side may be days or labels, so the ends need not look alike.
    """
    if src is not None and dst is not None:
        return src, dst
    given = [at for at in (src, dst) if at is not None]
    pairs = names.end_pairs(table.columns) if table.has_names else []
    times = _find_time_columns(table, pairs, weight)
    pairs = [pair for pair in pairs if not set(pair.ends) <= set(times)]

    fitting = [pair for pair in pairs if set(given) <= set(pair.ends) and weight not in pair.ends]
    if fitting:
        candidates = [at for at in _choose_pair(table, fitting) if at not in given]
    else:
        candidates = _rank_other_columns(table, pairs, given, weight, times)
        if table.has_names and not two_sided and not given:
            _require_alike(table, candidates[:2])

    if len(candidates) < 2 - len(given):
        raise _no_ends_error(table)
    src = candidates.pop(0) if src is None else src
    ends = src, candidates[0] if dst is None else dst
    # A bare `id` pairs with `friend`, but is as often the row's own.
    is_named = bool(fitting) and not any(names.could_name_index(table.columns[at]) for at in ends)
    if is_named:
        return ends
    certain = [at for at in ends if at in given or names.is_end(table.columns[at])]
    spare = [
        at
        for at in table.unused_columns(*ends, weight, *times)
        if not names.is_attribute(table.columns[at])
    ]
    return without_row_keys(table, ends, certain, spare, two_sided=two_sided)


def _find_time_columns(table: Table, pairs: Sequence[EndPair], weight: int | None) -> list[int]:
    """The columns that are named like ends but hold times, as `from` and `to` may.

    None is ruled out if too few columns would be left, or if there is a pair such as src and dst.
    """
    times = [at for pair in pairs for at in pair.ends if table.holds_times(at)]
    are_needed_as_ends = len(table.unused_columns(weight, *times)) < 2
    has_certain_pair = bool(pairs) and pairs[0].rank == 0
    return [] if are_needed_as_ends or has_certain_pair else times


def _rank_other_columns(
    table: Table,
    pairs: Sequence[EndPair],
    given: Sequence[int],
    weight: int | None,
    times: Sequence[int],
) -> list[int]:
    """List the columns that could be the missing ends, likeliest first, when no named pair fits.

    What is still free of the best pair comes first, and names such as `weight` come last.
    """
    from_best_pair = [at for at in (pairs[0].ends if pairs else ()) if at not in (*given, weight)]
    others = table.unused_columns(*given, weight, *from_best_pair, *times)
    if table.has_names and not from_best_pair and not given:
        others = _pair_up_lone_end(table, others)
    return from_best_pair + sorted(others, key=lambda at: names.describes_edge(table.columns[at]))


def _choose_pair(table: Table, pairs: Sequence[EndPair]) -> tuple[int, int]:
    """Choose among pairs that are sorted by rank. Raises an error if their values do not decide."""
    if pairs[0].rank == 0:  # src and dst are never anything else
        pairs = [pair for pair in pairs if pair.rank == 0]
    if len(pairs) == 1 or (
        pairs[0].rank < pairs[1].rank and set(pairs[0].ends) & set(pairs[1].ends)
    ):
        return pairs[0].ends
    with values_of(table, sorted({at for pair in pairs for at in pair.ends})) as values:
        pairs = [p for p in pairs if not any(map(values.holds_times, p.ends))] or pairs
        best = [pair for pair in pairs if pair.rank == pairs[0].rank]
        if len({pair.stems for pair in best}) == 1 and (ends := _by_id_or_name(best, values)):
            return ends
    raise table.ambiguity_error(
        sorted({at for p in best for at in p.ends}), "an edge's end", _FLAGS
    )


def _by_id_or_name(pairs: Sequence[EndPair], values: ColumnValues) -> tuple[int, int] | None:
    """Choose between pairs such as (from_id, to_id) and (from_name, to_name), or return None.

    An id is never paired with a name. The pair that tells the most nodes apart wins, so names serve
    unless two nodes share one. All the pairs must describe the same nodes.
    """
    alike = [pair for pair in pairs if pair.are_alike]
    if len(pairs) == 1 or len(alike) == 1:
        return (alike or pairs)[0].ends
    if not alike:
        return None
    if not pairs[0].are_alike:  # the order of the columns then favours neither
        alike.sort(key=lambda pair: pair.named)
    first, *others = (pair.ends for pair in alike)
    counts = [values.count_nodes(*ends) for ends in (first, *others)]
    best = (first, *others)[counts.index(max(counts))]
    are_same_nodes = all(
        values.determines(best_end, theirs)
        for pair in alike
        for best_end, theirs in zip(best, pair.ends, strict=True)
    )
    return best if are_same_nodes else None


def _pair_up_lone_end(table: Table, columns: list[int]) -> list[int]:
    """If the header names just one end, return that column and its partner, or else all `columns`.

    A header without a clear partner, such as `target,weight,since`, is refused.
    """
    named = [at for at in columns if names.is_end(table.columns[at])]
    if len(named) != 1:
        return columns
    others = [at for at in columns if at != named[0] and not names.is_attribute(table.columns[at])]
    partners = [at for at in others if names.could_be_node(table.columns[at])]
    if not partners:
        partners = [at for at in others if sorted((at, named[0])) == columns[:2]]
        partners = [at for at in partners if not table.holds_times(at)]
    if not partners or (len(partners) > 1 and columns[:2] != sorted((named[0], partners[0]))):
        raise _no_ends_error(table)
    return sorted((named[0], partners[0]))


def _require_alike(table: Table, ends: Sequence[int]) -> None:
    """Refuse two columns of which just one is an attribute or a time, as in `follower,since`."""
    if sum(names.is_attribute(table.columns[at]) or table.holds_times(at) for at in ends) == 1:
        raise _no_ends_error(table)


def _no_ends_error(table: Table) -> InputError:
    return InputError(
        f"{table.name} needs a column for each end of an edge, but {table.describe_columns()}. "
        f"Check --sep, or choose the columns with {_FLAGS}."
    )
