"""The options of `design`."""

from dataclasses import dataclass
from typing import Annotated

from netexp_spark.experiment.assignment.settings import (
    RandomisationSettings,
    Salt,
    WholeClusterScheme,
)
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT, LocalLimit
from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.options import Real, Seed


@dataclass(frozen=True, kw_only=True)
class DesignSettings(RandomisationSettings, KindSettings):
    title = "the design"

    salt: Salt = "netexp"
    scheme: WholeClusterScheme = "blocked"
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
