"""The options of `design`."""

import secrets
from dataclasses import dataclass
from typing import Annotated

from netexp_spark.experiment.plan.schemes.table import DEFAULT_SCHEME
from netexp_spark.experiment.plan.settings import (
    RandomisationSettings,
    WholeClusterScheme,
)
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT, LocalLimit
from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Option, Real, Seed
from netexp_spark.runtime.settings import unless_given


@dataclass(frozen=True, kw_only=True)
class DesignSettings(RandomisationSettings, KindSettings):
    title = "the design"

    salt: Annotated[
        str, Option("the experiment's name; each name gives other arms (a fresh one)")
    ] = unless_given()
    scheme: WholeClusterScheme = DEFAULT_SCHEME
    spillover: Annotated[
        float,
        Real("the assumed effect of treating all of a node's neighbours, in standard deviations"),
    ] = 0.1
    icc: Annotated[
        float, Real("the assumed correlation of outcomes within a cluster", least=0, most=1)
    ] = 0.01
    mde: Annotated[
        float | None,
        Real(
            "report the least traffic that detects an effect of this many standard deviations",
            least=1e-9,
        ),
    ] = None
    local_limit: LocalLimit = DEFAULT_LOCAL_LIMIT
    seed: Seed = 0

    def check(self) -> None:
        if not self.has("salt"):
            # Two experiments with one salt get the same arms, and each other's effects.
            self.settle(salt=f"design-{secrets.token_hex(5)}")
        super().check()
        if self.has("icc") and self.has("baseline"):
            raise InputError("--baseline measures what --icc would assume. Leave out --icc.")
