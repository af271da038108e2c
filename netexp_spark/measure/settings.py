"""The options of `stats`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT, LocalLimit
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import InputTable, Option, Seed
from netexp_spark.runtime.settings import Settings

if TYPE_CHECKING:
    from netexp_spark.engine.foreign import AnyTable

_COLUMNS = ("id", "community")


@dataclass(frozen=True, kw_only=True)
class StatsSettings(Settings):
    title = "statistics"

    communities: Annotated[
        "AnyTable | None",
        InputTable("a row for each membership: id, and community or cluster", columns=_COLUMNS),
    ] = None
    truth: Annotated[
        "AnyTable | None",
        InputTable("the true communities, to compare those with", columns=_COLUMNS),
    ] = None
    unassigned: Annotated[
        str | int | None, Option("the label that means no community", "LABEL")
    ] = None
    local_limit: LocalLimit = DEFAULT_LOCAL_LIMIT
    seed: Seed = 0

    def check(self) -> None:
        if self.communities is None and (self.has("truth") or self.has("unassigned")):
            raise InputError("--truth and --unassigned need --communities. Give that too.")
