"""One use of a job's command: the values that it was given, once they are checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from netexp_spark.cli.flags import READING_OPTIONS, Flag, prefix_of
from netexp_spark.cli.settings import JobOptions
from netexp_spark.runtime.options import InputTable
from netexp_spark.runtime.settings import Settings

Options = TypeVar("Options", bound=JobOptions)


@dataclass(frozen=True)
class Call(Generic[Options]):
    """A job's command with checked options, ready to run."""

    command: str  # its name, such as `stats` or `generate abcd`
    flags: Sequence[Flag]
    settings: Settings
    options: Options
    values: dict[str, Any]  # of every flag, for the summary
    # Only a pipeline's step has these: what it adds to the summary, and its folder in the last run.
    recorded: Mapping[str, object] = field(default_factory=dict)
    last_run: str | None = None

    @property
    def inputs(self) -> list[str]:
        return [path for flag in self.flags for path in flag.paths_in(self.values[flag.name])]

    def reading(self, table: str) -> dict[str, Any]:
        """The keywords for the reader of one of the input tables."""
        [flag] = (candidate for candidate in self.flags if candidate.name == table)
        assert isinstance(flag.option, InputTable)
        prefix, names = prefix_of(flag), (*flag.option.columns, *(o.name for o in READING_OPTIONS))
        shared = {"prefix": prefix.replace("_", "-"), "skip_bad_rows": self.options.skip_bad_rows}
        return {name: self.values[prefix + name] for name in names} | shared

    def with_options(self, **values: object) -> "Call[Options]":
        return replace(
            self, options=self.options.with_values(**values), values=self.values | values
        )
