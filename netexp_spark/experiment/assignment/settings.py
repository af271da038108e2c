"""The options of `assign`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from netexp_spark.experiment.assignment.arms import Arms, parse_arms
from netexp_spark.experiment.settings import BaselineSettings
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Choice, Option

WHOLE_CLUSTER_SCHEMES = ("blocked", "complete", "bernoulli")
TWO_LEVEL = "two-level"
SCHEMES = (*WHOLE_CLUSTER_SCHEMES, TWO_LEVEL)

Salt = Annotated[str, Option("the experiment's name; each name gives other arms")]
WholeClusterScheme = Annotated[
    str, Choice("how clusters are randomised", among=WHOLE_CLUSTER_SCHEMES)
]


@dataclass(frozen=True)
class Randomisation:
    """All that decides the arms of some clusters."""

    salt: str
    arms: dict[str, float]  # each arm's share, the control first
    scheme: str


@dataclass(frozen=True, kw_only=True)
class AssignSettings(BaselineSettings):
    title = "the assignment"

    salt: Salt
    arms: Annotated[
        str | Arms | None,
        Option(
            "the arms and their shares, control first (control=0.5,treatment=0.5)", "NAME=SHARE,…"
        ),
    ] = None
    scheme: Annotated[str, Choice("how clusters are randomised", among=SCHEMES)] = "blocked"

    @cached_property
    def randomisation(self) -> Randomisation:
        if not isinstance(self.salt, str) or not self.salt:
            raise InputError("--salt must be some text. Use the experiment's name.")
        return Randomisation(self.salt, parse_arms(self.arms), self.scheme)
