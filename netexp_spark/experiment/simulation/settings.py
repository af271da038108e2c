"""The options of `simulate`."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

from netexp_spark.experiment.estimators.table import (
    ESTIMATORS,
    GAP_ESTIMATOR,
    LAUNCH_ESTIMATOR,
    Need,
    needing,
)
from netexp_spark.experiment.metrics import Metric
from netexp_spark.experiment.plan.saturations import parse_saturations
from netexp_spark.experiment.plan.schemes.table import DEFAULT_SCHEME
from netexp_spark.experiment.plan.settings import SaturationShares, WholeClusterScheme
from netexp_spark.experiment.plan.timetable import parse_length
from netexp_spark.experiment.settings import (
    BaselineSettings,
    CarryOver,
    ExposureShare,
    StrataSettings,
    parse_exposure,
)
from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Choice, Option, Real, Seed, Whole
from netexp_spark.runtime.settings import as_names

if TYPE_CHECKING:
    from netexp_spark.experiment.simulation.responses import Response

Beta = str | Sequence[float]

_MODELS_WITH_THRESHOLD = {"threshold", "tipping"}
_SETTLES = {
    "strata": ("scheme",),
    "probability": ("scheme", "treated_share"),
    "saturation": ("scheme", "treated_share", "strata", "probability"),
    "switch_every": ("scheme", "treated_share", "strata", "probability", "saturation"),
}
_OF_FIXED_ARMS = (
    "model",
    "estimators",
    "exposure",
    "icc",
    "covariate_correlation",
    "unknown_edges",
)
_USUAL_LIFTS = "0,0.025,0.025"


@dataclass(frozen=True, kw_only=True)
class SimulationSettings(StrataSettings, BaselineSettings, KindSettings):
    title = "the simulation"

    model: Annotated[
        str | Sequence[str],
        Option(
            "linear, probit, logit or threshold; a world whose outcomes follow the graph, such as "
            "hubs, saturating or zero-sum; or realistic for all those worlds",
            "NAME",
            many=True,
        ),
    ] = "linear"
    beta: Annotated[
        Beta | Sequence[Beta],
        Option("the intercept, direct effect and spillover", "B0,B1,B2", many=True),
    ] = "0,1,1"
    replicates: Annotated[int, Whole("experiments for each clustering", least=2)] = 200
    estimators: Annotated[Sequence[str], Choice("by default, all", among=ESTIMATORS, many=True)] = (
        tuple(ESTIMATORS)
    )
    scheme: WholeClusterScheme = DEFAULT_SCHEME
    treated_share: Annotated[
        float, Real("the share of the clusters that are treated", least=0.001, most=0.999)
    ] = 0.5
    probability: Annotated[
        str | None, Option("the nodes' column of their chances of the treatment", "COL")
    ] = None
    saturation: SaturationShares = None
    exposure: ExposureShare = "3/4"
    icc: Annotated[
        float,
        Real("the share of the noise that a cluster's nodes have in common", least=0, most=1),
    ] = 0.0
    covariate_correlation: Annotated[
        float,
        Real(
            "between the noise and the covariate that the adjusted estimator uses", least=-1, most=1
        ),
    ] = 0.5
    unknown_edges: Annotated[
        float,
        Real(
            "the share of the edges that carry spillover but are kept from the estimators",
            least=0,
            most=1,
        ),
    ] = 0.0
    switch_every: Annotated[
        str | timedelta | None,
        Option(
            "a switchback on a dated --baseline; --beta is then in shares of its total", "LENGTH"
        ),
    ] = None
    time: Annotated[str | None, Option("that baseline's column of times", "COL")] = None
    carry_over: CarryOver = "0"
    seed: Seed = 0

    @property
    def planned_metric(self) -> Metric:
        """Of a switchback."""
        return Metric(str(self.metric), aggregate="sum")

    @cached_property
    def half_life(self) -> int:
        return parse_length(self.carry_over, "--carry-over", may_be_zero=True)

    @property
    def models(self) -> Sequence[str]:
        return [self.model] if isinstance(self.model, str) else self.model

    @property
    def effects(self) -> Beta | Sequence[Beta]:
        """--beta, which for a switchback is by default a lift of 5%."""
        return _USUAL_LIFTS if self.has("switch_every") and not self.has("beta") else self.beta

    @cached_property
    def responses(self) -> list["Response"]:
        """Every model with every β."""
        from netexp_spark.experiment.simulation.responses import parse_responses

        beta: Any = self.effects
        is_one = isinstance(beta, str) or not len(beta) or isinstance(beta[0], numbers.Real)
        return parse_responses(self.models, [beta] if is_one else beta)

    @cached_property
    def q(self) -> Fraction:
        return parse_exposure(self.exposure)

    @cached_property
    def saturations(self) -> tuple[float, ...]:
        return parse_saturations(self.saturation)

    @property
    def node_columns(self) -> tuple[list[str], str | None]:
        return as_names(self.strata), self.probability

    def check(self) -> None:
        super().check()
        self._check_switchback()
        for design, rivals in _SETTLES.items():
            for other in filter(self.has, rivals if self.has(design) else ()):
                raise InputError(
                    f"{self.flag(design)} says how the arms are drawn, so {self.flag(other)} has "
                    "no use. Leave one out."
                )
        if self.has("baseline") and self.icc:
            raise InputError(
                "--baseline is the noise, so --icc has nothing to act on. Leave one out."
            )
        self._require_use_with(set(self.choose_estimators(has_arms=True)), "--estimators")

    def _check_switchback(self) -> None:
        if not self.has("switch_every"):
            for name in filter(self.has, ("time", "carry_over")):
                raise InputError(f"{self.flag(name)} is for a switchback. Give --switch-every too.")
            return
        parse_length(self.switch_every or "", "--switch-every")
        if not (self.has("baseline") and self.has("time")):
            raise InputError(
                "--switch-every is rehearsed on a dated log. Give --baseline and --time."
            )
        for name in filter(self.has, _OF_FIXED_ARMS):
            raise InputError(f"{self.flag(name)} has no use with --switch-every. Leave it out.")
        self.settle(estimators=(GAP_ESTIMATOR, LAUNCH_ESTIMATOR))

    def check_two_sided(self) -> None:
        self._require_use_with(set(self.choose_estimators(has_arms=False)), "a two-sided graph")

    def choose_estimators(self, *, has_arms: bool) -> list[str]:
        """Without repeats. `has_arms` says whether the measured nodes do."""
        names = [self.estimators] if isinstance(self.estimators, str) else self.estimators
        usable = [name for name in ESTIMATORS if has_arms or name not in needing(Need.ARMS)]
        if self.has("estimators") and not set(names) <= set(usable):
            raise InputError(
                "The measured side has no arms to compare, so the only estimator for it is "
                f"{' or '.join(usable)}. Leave out --estimators."
            )
        if not self.saturations:
            usable = [name for name in usable if name not in needing(Need.SATURATIONS)]
        if self.has("estimators") and (idle := [name for name in names if name not in usable]):
            raise InputError(f"{idle[0]} is for a saturation design. Give --saturation too.")
        return [name for name in dict.fromkeys(names) if name in usable]

    def _require_use_with(self, estimators: set[str], cause: str) -> None:
        """Refuse the options that only other estimators use. `cause` left those out."""
        has_threshold = any(each.model in _MODELS_WITH_THRESHOLD for each in self.responses)
        for name, users, is_used_anyway in (
            ("exposure", set(needing(Need.EXPOSURE)), has_threshold),
            ("covariate_correlation", set(needing(Need.COVARIATES)), False),
            ("unknown_edges", set(needing(Need.GRAPH)), False),
        ):
            if self.has(name) and not users & estimators and not is_used_anyway:
                models = " No --model has a threshold either." * (name == "exposure")
                raise InputError(
                    f"{self.flag(name)} is for {' or '.join(sorted(users))}, which {cause} rules "
                    f"out.{models} Leave it out."
                )
