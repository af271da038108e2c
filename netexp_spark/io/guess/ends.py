"""Which two columns hold an edge's ends."""

from collections.abc import Sequence

from netexp_spark.io import names
from netexp_spark.io.guess.column_values import Values, values_of
from netexp_spark.io.names import EndPair
from netexp_spark.io.table import Table
from netexp_spark.runtime.errors import InputError

_FLAGS = "--src and --dst"


def find_ends(
    table: Table, src: int | None, dst: int | None, weight: int | None, *, two_sided: bool
) -> tuple[int, int]:
    """Whichever of the two the user has not given. One side of two may be days or labels."""
    if src is not None and dst is not None:
        return src, dst
    given = [at for at in (src, dst) if at is not None]
    pairs = names.end_pairs(table.columns) if table.has_names else []
    # `from` and `to`, or `start` and `end`, may say when the edge stood.
    times = [at for pair in pairs for at in pair.ends if table.holds_times(at)]
    if len(table.unclaimed(weight, *times)) < 2 or (pairs and pairs[0].rank == 0):
        times = []
    pairs = [pair for pair in pairs if not set(pair.ends) <= set(times)]
    fitting = [pair for pair in pairs if set(given) <= set(pair.ends) and weight not in pair.ends]
    if fitting:
        free = [at for at in _choose(table, fitting) if at not in given]
    else:
        free = [at for at in (pairs[0].ends if pairs else ()) if at not in (*given, weight)]
        others = table.unclaimed(*given, weight, *free, *times)
        if table.has_names and not free and not given:
            others = _beside_a_lone_end(table, others)
        free += sorted(others, key=lambda at: names.describes_edge(table.columns[at]))
        if table.has_names and not two_sided and not given:
            _require_alike(table, free[:2])
    if len(free) < 2 - len(given):
        raise _lacking(table)
    src = free.pop(0) if src is None else src
    return src, free[0] if dst is None else dst


def _choose(table: Table, pairs: Sequence[EndPair]) -> tuple[int, int]:
    """The pairs come with the likeliest first."""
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
    raise table.doubt_between(sorted({at for p in best for at in p.ends}), "an edge's end", _FLAGS)


def _by_id_or_name(pairs: Sequence[EndPair], values: Values) -> tuple[int, int] | None:
    """Both ends must be given in one way. Names serve unless two nodes share one."""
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
        values.determines(own, theirs)
        for pair in alike
        for own, theirs in zip(best, pair.ends, strict=True)
    )
    return best if are_same_nodes else None


def _beside_a_lone_end(table: Table, columns: list[int]) -> list[int]:
    """If the header names one end, as in `target,weight,since`, the other must be plain to see."""
    named = [at for at in columns if names.is_end(table.columns[at])]
    if len(named) != 1:
        return columns
    others = [at for at in columns if at != named[0] and not names.is_attribute(table.columns[at])]
    partners = [at for at in others if names.could_be_node(table.columns[at])]
    if not partners:
        partners = [at for at in others if sorted((at, named[0])) == columns[:2]]
        partners = [at for at in partners if not table.holds_times(at)]
    if not partners or (len(partners) > 1 and columns[:2] != sorted((named[0], partners[0]))):
        raise _lacking(table)
    return sorted((named[0], partners[0]))


def _require_alike(table: Table, ends: Sequence[int]) -> None:
    """In `follower,since`, one column holds nodes and the other says something about the edge."""
    if sum(names.is_attribute(table.columns[at]) or table.holds_times(at) for at in ends) == 1:
        raise _lacking(table)


def _lacking(table: Table) -> InputError:
    return InputError(
        f"{table.name} needs a column for each end of an edge, but {table.describe_columns()}. "
        f"Check --sep, or choose the columns with {_FLAGS}."
    )
