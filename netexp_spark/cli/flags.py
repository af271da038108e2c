"""The flags of a command, worked out from its settings classes, and a parser for them."""

import argparse
import re
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, Field, dataclass, fields
from typing import Any, NoReturn

from netexp_spark.io.options import ReadOptions
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import File, InputTable, KeyValues, Option, Switch, Whole
from netexp_spark.runtime.settings import Settings, flag_for, option_of

_READING = "reading (each is detected if not given; for another table, write as in --nodes-sep)"
# Every table has these, behind its prefix. The rest of ReadOptions holds for the whole command.
READING_OPTIONS = [
    field for field in fields(ReadOptions) if field.name not in ("prefix", "skip_bad_rows")
]


@dataclass(frozen=True)
class Flag:
    name: str  # in the summary, and among the fields of a settings class
    spellings: tuple[str, ...]  # on the command line. A positional argument has none.
    option: Option
    default: object  # or MISSING, if it is required
    help: str
    group: str  # its heading in --help
    table: str | None = None  # the name of the input table that it says how to read

    @property
    def keys(self) -> list[str]:
        """What a pipeline file may call it."""
        keys = [spelling.lstrip("-").replace("-", "_") for spelling in self.spellings]
        return keys or [self.name]

    def spelt_for(self, value: object) -> str:
        """What a message calls it, when it was given this value."""
        return f"--no-{self.spellings[0][2:]}" if value is False else "/".join(self.spellings)

    def paths_in(self, value: Any) -> list[str]:
        """The inputs that this value of it names."""
        if not isinstance(self.option, File) or value is None:
            return []
        given = value if self.option.many else [value]
        return [path for path in given if path not in self.option.words]


class Parser(argparse.ArgumentParser):
    """Raises InputError, and leaves out of its result whatever was not given."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or a new option could break a script
            **keywords,
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1,0,2 is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")

    def add_flags(self, flags: Sequence[Flag]) -> None:
        titles = sorted(dict.fromkeys(flag.group for flag in flags), key=_READING.__eq__)
        groups = {title: self.add_argument_group(title) for title in titles}
        for flag in flags:
            keywords = _argparse_keywords(flag.option)
            keywords["help"] = flag.help.replace("%", "%%")
            if not flag.spellings:
                self.add_argument(flag.name, **keywords)
                continue
            groups[flag.group].add_argument(
                *flag.spellings,
                dest=flag.name,
                required=flag.default is MISSING,
                default=argparse.SUPPRESS,
                **keywords,
            )


def flags_of(*classes: type[Settings]) -> list[Flag]:
    """Each class's own options come before those that it inherits."""
    flags: list[Flag] = []
    for kind in classes:
        # An option belongs under the title of the first class to declare it.
        bases = [base for base in kind.__mro__ if issubclass(base, Settings)]
        homes = {field.name: base for base in bases for field in fields(base)}
        for field in sorted(fields(kind), key=lambda field: bases.index(homes[field.name])):
            if not (option := option_of(field)).python_only:
                flags.append(_flag_of(field, kind.describe(field), homes[field.name].title))
                flags += _reading_flags(flags[-1]) if isinstance(option, InputTable) else ()
    return flags


def prefix_of(table: Flag) -> str:
    """What comes before the names of a table's reading flags, such as `nodes_`."""
    assert isinstance(table.option, InputTable)
    return "" if table.option.positional else f"{table.option.prefix or table.name}_"


def _flag_of(field: Field[Any], help: str, group: str) -> Flag:
    option, default = option_of(field), field.default
    if option.many and default is not MISSING and default is not None:
        default = [default] if isinstance(default, str) else list(default)
    is_positional = isinstance(option, File) and option.positional
    spellings: tuple[str, ...] = () if is_positional else (option.flag or flag_for(field.name),)
    if option.alias:
        spellings += (flag_for(option.alias),)
    return Flag(field.name, spellings, option, default, help, group)


def _reading_flags(table: Flag) -> Iterator[Flag]:
    assert isinstance(table.option, InputTable)
    prefix = prefix_of(table)
    for column in table.option.columns:
        spellings = [flag_for(prefix + column)]
        if table.option.short_columns and column != "id":
            spellings.append(flag_for(column))
        help = f"the {column} column" + (f" in {table.spellings[0]}" if prefix else "")
        option = Option(help, "COL")
        yield Flag(prefix + column, tuple(spellings), option, None, help, _READING, table.name)
    for field in READING_OPTIONS:
        # Those of every other table would bury the rest of the help.
        help = argparse.SUPPRESS if prefix else ReadOptions.describe(field)
        name = prefix + field.name
        yield Flag(
            name, (flag_for(name),), option_of(field), field.default, help, _READING, table.name
        )


def _argparse_keywords(option: Option) -> dict[str, Any]:
    if isinstance(option, Switch):
        return {"action": argparse.BooleanOptionalAction if option.negatable else "store_true"}

    def parse(text: str) -> object:
        try:
            return _parse_value(option, text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    parse.__name__ = option.parse.__name__  # argparse says "invalid int value" by this name
    keywords: dict[str, Any] = {"type": parse, "metavar": option.metavar}
    if option.many:
        keywords |= {"nargs": "+", "action": "extend"}
    return keywords | ({"action": "append"} if isinstance(option, KeyValues) else {})


def _parse_value(option: Option, text: str) -> object:
    if isinstance(option, KeyValues):
        key, equals, value = text.partition("=")
        if not key or not equals:
            raise InputError("it needs the form KEY=VALUE")
        return key, value
    if isinstance(option, Whole) and option.words:
        if text in option.words:
            return option.words[text]
        if not text.removeprefix("-").isdecimal():
            raise InputError(
                f"{text!r} is neither a whole number nor {' or '.join(map(repr, option.words))}"
            )
    return option.parse(text)
