"""The kinds of option that a settings class can have. See `settings.py` for how they are used."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated

from netexp_spark.runtime.errors import require_choice, require_number, require_whole


@dataclass(frozen=True, eq=False)
class Option:
    """An option that takes any text. The other kinds extend it."""

    help: str  # the default is added to it
    metavar: str = "TEXT"  # stands for the value in --help
    _: KW_ONLY
    parse: Callable[[str], object] = str  # turns the text on a command line into the value
    many: bool = False  # it takes one value or several
    flag: str | None = None  # if it differs from the option's name
    alias: str | None = None  # another spelling of its name
    python_only: bool = False  # it has no flag, and no key in a pipeline

    def check(self, flag: str, value: object) -> None:
        """Raise an InputError, naming `flag`, if the value is not allowed."""


@dataclass(frozen=True, eq=False)
class Switch(Option):
    """On or off. If it is `negatable`, a flag --no-NAME turns it off."""

    _: KW_ONLY
    negatable: bool = False


@dataclass(frozen=True, eq=False)
class Whole(Option):
    """A whole number. `words` are also allowed, each with the value that it stands for."""

    metavar: str = "N"
    _: KW_ONLY
    parse: Callable[[str], object] = int
    least: int
    most: int | None = None
    words: Mapping[str, object] = field(default_factory=dict)

    def check(self, flag: str, value: object) -> None:
        if not (isinstance(value, str) and value in self.words.values()):
            require_whole(flag, value, least=self.least, most=self.most)


@dataclass(frozen=True, eq=False)
class Real(Option):
    """A finite number. Both bounds are allowed."""

    metavar: str = "X"
    _: KW_ONLY
    parse: Callable[[str], object] = float
    least: float = -math.inf
    most: float = math.inf

    def check(self, flag: str, value: object) -> None:
        require_number(flag, value, least=self.least, most=self.most)


@dataclass(frozen=True, eq=False)
class Choice(Option):
    """One of some names, which the help lists."""

    metavar: str = "NAME"
    _: KW_ONLY
    among: Collection[str]

    def check(self, flag: str, value: object) -> None:
        is_list = self.many and isinstance(value, Collection) and not isinstance(value, str)
        for name in (list(value) or [""]) if is_list else [value]:  # type: ignore[call-overload]
            require_choice(flag, name, self.among)


@dataclass(frozen=True, eq=False)
class KeyValues(Option):
    """KEY=VALUE, given any number of times."""

    metavar: str = "KEY=VALUE"


@dataclass(frozen=True, eq=False)
class File(Option):
    """An input. A pipeline runs a step again when one of its inputs has changed."""

    metavar: str = "FILE"
    _: KW_ONLY
    positional: bool = False  # it is given without a flag
    words: Collection[str] = ()  # values that are not paths


@dataclass(frozen=True, eq=False)
class InputTable(File):
    """A table: a path on the command line, and a DataFrame in Python.

    On the command line it brings its own reading flags, such as --nodes-sep for --nodes, and one
    for each of its `columns`, such as --nodes-id. A positional table's have no prefix.
    """

    _: KW_ONLY
    columns: tuple[str, ...] = ()
    prefix: str | None = None  # if it differs from the option's name
    short_columns: bool = False  # a column other than the id can also be named without the prefix


Seed = Annotated[int, Whole("fixes every random choice", least=-(2**63))]
