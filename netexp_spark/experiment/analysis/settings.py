"""The options of `analyze`."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Annotated

from netexp_spark.experiment.assignment.arms import Arms, parse_arms
from netexp_spark.experiment.assignment.settings import SCHEMES
from netexp_spark.experiment.settings import ExposureShare, parse_exposure
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Choice, InputTable, Option, Seed
from netexp_spark.runtime.settings import Settings

if TYPE_CHECKING:
    from netexp_spark.engine.foreign import AnyTable
    from netexp_spark.graph.graph import AnyGraph


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings(Settings):
    title = "the analysis"

    metric: Annotated[str | Sequence[str], Option("the outcomes to analyse", "COL", many=True)]
    covariate: Annotated[
        str | Sequence[str], Option("measures from before the experiment", "COL", many=True)
    ] = ()
    denominator: Annotated[
        str | None, Option("analyse each metric's total over this column's", "COL")
    ] = None
    edges: Annotated[
        "AnyGraph | None",
        InputTable("the graph, which is needed to estimate the effect of a launch", "EDGES"),
    ] = None
    control: Annotated[str | None, Option("the arm to compare with (control, or 0)", "ARM")] = None
    arms: Annotated[
        str | Arms | None, Option("the planned shares (a run folder's, else equal)", "NAME=SHARE,…")
    ] = None
    scheme: Annotated[
        str | None,
        Choice("how the arms were drawn (a run folder's, else bernoulli)", among=SCHEMES),
    ] = None
    blocks: Annotated[
        "AnyTable | None",
        InputTable("the design's (cluster, block), if a baseline set them", python_only=True),
    ] = None
    exposure: ExposureShare = "3/4"
    seed: Seed = 0

    @cached_property
    def metrics(self) -> list[str]:
        return _without_repeats(self.metric)

    @cached_property
    def covariates(self) -> list[str]:
        return _without_repeats(self.covariate)

    @cached_property
    def shares(self) -> dict[str, float] | None:
        return None if self.arms is None else parse_arms(self.arms)

    @cached_property
    def q(self) -> Fraction:
        return parse_exposure(self.exposure)

    @property
    def columns(self) -> list[str]:
        """All that are read from the outcomes."""
        denominators = [] if self.denominator is None else [self.denominator]
        return _without_repeats([*self.metrics, *self.covariates, *denominators])

    def check(self) -> None:
        if not self.metrics:
            raise InputError("--metric is empty. Name the column to analyse.")
        for name in self.metrics:
            if name in (*self.covariates, self.denominator):
                raise InputError(
                    f"{name!r} is a metric, so it cannot also be a covariate or the denominator. "
                    "Choose another."
                )


def _without_repeats(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))
