"""The options that say what kind of graph a table of edges is."""

from dataclasses import dataclass
from typing import Annotated

from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Option, Switch
from netexp_spark.runtime.settings import Settings


@dataclass(frozen=True, kw_only=True)
class KindSettings(Settings):
    title = "followers and marketplaces"

    directed: Annotated[
        bool, Switch("src is influenced by dst, as a follower is by the followed")
    ] = False
    randomise: Annotated[
        str | int | None,
        Option(
            "the edges have two sides; this column's is randomised, and the other is measured",
            "COL",
            alias="randomize",
        ),
    ] = None

    def check(self) -> None:
        super().check()
        if self.directed and self.randomise is not None:
            raise InputError(
                "--randomise already says that one side influences the other. Leave out --directed."
            )
        if self.randomise is not None:
            self.check_two_sided()

    def check_two_sided(self) -> None:
        """Refuse options that have no use with two sides. In Python, only the graph may say so."""

    def require_edges(self, has_edges: bool) -> None:
        if not has_edges and (self.directed or self.randomise is not None):
            flag = "--directed" if self.directed else "--randomise"
            raise InputError(f"{flag} is about the graph. Give --edges too.")
