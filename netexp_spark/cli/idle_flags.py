"""Refusing a flag that describes an input which was not given, and so has nothing to act on.

These rules follow from the flags themselves, so they hold for every job, on the command line and in
a pipeline. A rule about one job's options belongs in its settings class, where Python meets it too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from netexp_spark.cli.flags import Flag, prefix_of
from netexp_spark.io.options import GraphColumns
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import InputTable

_ABOUT_THE_GRAPH = [field.name for field in fields(GraphColumns)]


def refuse_idle_flags(flags: Sequence[Flag], given: Mapping[str, Any]) -> None:
    """`given` has the values of the flags that the user gave, by name."""
    tables = {flag.name: flag for flag in flags if isinstance(flag.option, InputTable)}
    absent = {name for name, table in tables.items() if not table.paths_in(given.get(name))}
    for flag in flags:
        if (value := given.get(flag.name)) is None:
            continue
        if flag.name in _ABOUT_THE_GRAPH and "edges" in absent:
            raise InputError(
                f"{flag.spelt_for(value)} is about the graph. "
                f"Give {tables['edges'].spellings[0]} too, or leave it out."
                + _point_to_namesake(flag, flags)
            )
        if flag.table in absent:
            raise InputError(
                f"{flag.spelt_for(value)} says how to read the table of "
                f"{tables[flag.table].spellings[0]}, and there is none. Give one, or leave it out."
                + _point_to_namesake(flag, flags)
            )
    if given.get("skip_bad_rows") and absent == tables.keys():
        raise InputError("--skip-bad-rows has no use, as no table is read. Leave it out.")


def _point_to_namesake(idle: Flag, flags: Sequence[Flag]) -> str:
    """The user may have meant the main input's flag, such as --outcomes-where for --where."""
    by_name = {flag.name: flag for flag in flags}
    for main_input in (flag for flag in flags if not flag.spellings):
        name = f"{main_input.name}_{idle.name}"
        if idle.table is not None:
            name = idle.name.removeprefix(prefix_of(by_name[idle.table]))
        if name in by_name:
            return f" For the {main_input.name}, use {by_name[name].spellings[0]}."
    return ""
