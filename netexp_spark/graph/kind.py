"""The three kinds of graph. Results remember theirs, so that one is never read as another."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from netexp_spark.runtime.errors import InputError

UNDIRECTED, DIRECTED, TWO_SIDED = "undirected", "directed", "two-sided"


@dataclass(frozen=True)
class Kind:
    name: str = UNDIRECTED
    # What the input calls the two ends. In a two-sided graph, the measured side is the influenced.
    influenced: str | None = None
    influencing: str | None = None

    @classmethod
    def in_summary(cls, summary: Mapping[str, Any]) -> "Kind | None":
        """None for a run that saw no graph, such as `assign` on a table of clusters."""
        return cls(**summary.get("kind", {})) if {"kind", "graph"} & summary.keys() else None

    @property
    def for_summary(self) -> dict[str, object]:
        return {} if self.name == UNDIRECTED else {"kind": asdict(self)}

    @property
    def flags(self) -> str:
        """How to ask for this kind, to follow the words "read the graph"."""
        return {
            UNDIRECTED: "without --directed or --randomise",
            DIRECTED: "with --directed",
            TWO_SIDED: f"with --randomise {self.influencing}",
        }[self.name]

    def __str__(self) -> str:
        return {
            UNDIRECTED: "an undirected graph",
            DIRECTED: f"a directed graph, in which {self.influenced} follows {self.influencing}",
            TWO_SIDED: f"a two-sided graph, in which {self.influencing} is randomised",
        }[self.name]

    def require_same(self, given: "Kind | None", what: str, other_remedy: str = "") -> None:
        """Refuse to use something that was made for this kind with a graph of the kind `given`.

        Columns may have other names in another file, so only a swap of the two is a conflict.
        Without any graph, only a two-sided result is refused: its ids would pass for the users'.
        """
        if given is None and self.name == TWO_SIDED:
            raise InputError(f"{what} is for {self}. Give --edges {self.flags}{other_remedy}.")
        if given is None or self == given:
            return
        is_swapped = self.influenced == given.influencing or self.influencing == given.influenced
        if self.name != given.name or is_swapped:
            flags = (
                f"with --src {self.influenced}"
                if given.name == self.name == DIRECTED
                else self.flags
            )
            raise InputError(
                f"{what} is for {self}, but this is {given}. Read the graph {flags}{other_remedy}."
            )
