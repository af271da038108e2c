"""What a command is: its settings classes, from which its flags come, and the function to run."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from netexp_spark.cli.flags import READING_OPTIONS, Flag, flags_of, prefix_of
from netexp_spark.cli.idle_flags import refuse_idle_flags
from netexp_spark.cli.settings import JobOptions
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import InputTable
from netexp_spark.runtime.settings import Settings

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job

Given = Mapping[str, Any]  # the values of the flags that the user gave, by name
JobSettings = TypeVar("JobSettings", bound=Settings)
Options = TypeVar("Options", bound=JobOptions)


@dataclass(frozen=True)
class Tool(Generic[JobSettings]):
    """A command that is not a job, such as `doctor`."""

    name: str
    doc: str | None  # its help: one line, and then examples
    settings: type[JobSettings]
    run: Callable[[JobSettings], None]

    @property
    def flags(self) -> list[Flag]:
        return flags_of(self.settings)

    def execute(self, given: Given) -> None:
        self.run(self.settings(**given))


@dataclass(frozen=True)
class JobCommand(Generic[JobSettings, Options]):
    """A command that writes a run folder, and that a pipeline can have as a step."""

    name: str
    doc: str | None
    settings: type[JobSettings]  # the job's own, which are also its keywords in Python
    options: type[Options]  # what only the command has
    run: Callable[["Job[Options]", JobSettings], None]
    # Refuses what neither class can alone. It runs before any session starts.
    check: Callable[[JobSettings, Options], object] = lambda settings, options: None
    # Adds values from elsewhere, such as a configuration file, to those that were given.
    complete: Callable[[Given], Given] = dict
    uses_weights: bool = True  # if not, --weight is refused, and left out of the help

    @cached_property
    def flags(self) -> list[Flag]:
        return [
            replace(flag, help=argparse.SUPPRESS)
            if flag.name == "weight" and not self.uses_weights
            else flag
            for flag in flags_of(self.settings, self.options)
        ]

    def prepare(self, given: Given) -> "Call[Options]":
        """Check the options. This needs no session, and reads no table."""
        given = self.complete(given)
        if given.get("weight") is not None and not self.uses_weights:
            raise InputError(
                f"--weight has no use in {self.name}, where every edge counts as one. Leave it "
                "out. To keep only the heavier edges, use --where."
            )
        refuse_idle_flags(self.flags, given)
        settings, options = _make(self.settings, given), _make(self.options, given)
        self.check(settings, options)
        values = {flag.name: given.get(flag.name, flag.default) for flag in self.flags}
        _, _, model = self.name.partition(" ")  # as in `generate abcd`
        return Call(self, settings, options, values | ({"model": model} if model else {}))

    def execute(self, given: Given) -> None:
        call = self.prepare(given)
        from netexp_spark.cli.job import run_on_any_engine

        run_on_any_engine(call)


@dataclass(frozen=True)
class Call(Generic[Options]):
    """A job's command with checked options, ready to run."""

    command: JobCommand[Any, Options]
    settings: Settings
    options: Options
    values: dict[str, Any]  # of every flag, for the summary
    # Only a pipeline's step has these: what it adds to the summary, and its folder in the last run.
    recorded: Mapping[str, object] = field(default_factory=dict)
    last_run: str | None = None

    @property
    def inputs(self) -> list[str]:
        flags = self.command.flags
        return [path for flag in flags for path in flag.paths_in(self.values[flag.name])]

    def reading(self, table: str) -> dict[str, Any]:
        """The keywords for the reader of one of the input tables."""
        [flag] = (candidate for candidate in self.command.flags if candidate.name == table)
        assert isinstance(flag.option, InputTable)
        prefix, names = prefix_of(flag), (*flag.option.columns, *(o.name for o in READING_OPTIONS))
        shared = {"prefix": prefix.replace("_", "-"), "skip_bad_rows": self.options.skip_bad_rows}
        return {name: self.values[prefix + name] for name in names} | shared

    def with_options(self, **values: object) -> "Call[Options]":
        return replace(
            self, options=self.options.with_values(**values), values=self.values | values
        )


def _make(kind: type[JobSettings], given: Given) -> JobSettings:
    return kind(
        **{option.name: given[option.name] for option in fields(kind) if option.name in given}
    )
