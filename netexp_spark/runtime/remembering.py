"""Facts that travel with a table that netexp returned, such as how its arms were drawn.

They belong to that very object. A table that was made from it may have other rows, so it has none.
"""

from typing import Any, TypeVar

Table = TypeVar("Table")
Fact = TypeVar("Fact")

_FACTS = "_netexp_facts"


def remember(table: Table, *facts: object) -> Table:
    vars(table)[_FACTS] = (*vars(table).get(_FACTS, ()), *facts)
    return table


def recall(table: Any, kind: type[Fact]) -> Fact | None:
    facts = getattr(table, "__dict__", {}).get(_FACTS, ())
    return next((fact for fact in facts if isinstance(fact, kind)), None)
