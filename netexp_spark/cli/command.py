"""What a command is: its settings classes, from which its flags come, and the function to run."""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from netexp_spark.cli.call import Call, Options
from netexp_spark.cli.flags import Flag, flags_of
from netexp_spark.cli.idle_flags import refuse_idle_flags
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.settings import Settings

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job

Given = Mapping[str, Any]  # the values of the flags that the user gave, by name
JobSettings = TypeVar("JobSettings", bound=Settings)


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

    def prepare(self, given: Given) -> Call[Options]:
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
        values |= {"model": model} if model else {}
        return Call(self.name, self.flags, settings, options, values)

    def execute(self, given: Given) -> None:
        call = self.prepare(given)
        from netexp_spark.cli.job import run_on_any_engine

        run_on_any_engine(call, self.run)


def _make(kind: type[JobSettings], given: Given) -> JobSettings:
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})
