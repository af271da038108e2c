"""The options that make a plan: those of `assign`, and some of `design`."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

from netexp_spark.experiment.plan.arms import Arms, parse_arms
from netexp_spark.experiment.plan.layers import Traffic, parse_traffic
from netexp_spark.experiment.plan.saturations import Saturations, arms_under, parse_saturations
from netexp_spark.experiment.plan.schemes.table import DEFAULT_SCHEME, SCHEMES
from netexp_spark.experiment.plan.stages import parse_start
from netexp_spark.experiment.plan.timetable import AUTO, Timetable, parse_length
from netexp_spark.experiment.settings import BaselineSettings, StrataSettings
from netexp_spark.graph.settings import KindSettings
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Choice, File, InputTable, Option, Whole
from netexp_spark.runtime.settings import unless_given

if TYPE_CHECKING:
    from netexp_spark.graph.given import AnyGraph

WHOLE_CLUSTER_SCHEMES = [name for name, scheme in SCHEMES.items() if not scheme.splits_clusters]

Salt = Annotated[str, Option("the experiment's name; each name gives other arms")]
SaturationShares = Annotated[
    Saturations | None,
    Option("clusters draw one of these treated shares, and nodes then draw arms", "SHARE,…"),
]
WholeClusterScheme = Annotated[
    str, Choice("how clusters are randomised", among=WHOLE_CLUSTER_SCHEMES)
]


@dataclass(frozen=True, kw_only=True)
class RandomisationSettings(StrataSettings, BaselineSettings):
    """What `assign` and `design` have in common."""

    title = "the assignment"

    salt: Salt
    arms: Annotated[
        str | Arms | None,
        Option(
            "the arms and their shares, control first (control=0.5,treatment=0.5)", "NAME=SHARE,…"
        ),
    ] = None
    scheme: Annotated[str, Choice("how clusters are randomised", among=SCHEMES)] = DEFAULT_SCHEME
    start: Annotated[
        str | date | None, Option("when these arms take effect, such as 2027-01-04 (today)", "TIME")
    ] = None
    switch_every: Annotated[
        str | timedelta | None,
        Option(
            "a switchback: draw each cluster's arm again this often, such as 6h or 2d", "LENGTH"
        ),
    ] = None
    end: Annotated[str | date | None, Option("when a switchback ends", "TIME")] = None

    layer: Annotated[
        str | None, Option("the name under which several experiments share these clusters", "NAME")
    ] = None
    traffic: Annotated[
        str | Sequence[float] | None,
        Option("the part of the layer that this experiment takes, such as 0-0.1 (all)", "FROM-TO"),
    ] = None

    @cached_property
    def saturations(self) -> tuple[float, ...]:
        return ()

    @cached_property
    def shares(self) -> dict[str, float]:
        return arms_under(self.saturations) if self.saturations else parse_arms(self.arms)

    @cached_property
    def traffic_range(self) -> Traffic:
        return Traffic() if self.traffic is None else parse_traffic(self.traffic)

    @cached_property
    def start_time(self) -> str | None:
        return None if self.start is None else parse_start(self.start)

    @cached_property
    def end_time(self) -> str | None:
        return None if self.end is None else parse_start(self.end, "--end")

    @cached_property
    def timetable(self) -> Timetable | None:
        """Of a new switchback, unless its periods are still to be chosen."""
        if self.switch_every in (None, AUTO) or not self.start_time or not self.end_time:
            return None
        seconds = parse_length(self.switch_every or "", "--switch-every")
        return Timetable(self.start_time, seconds).until(self.end_time)

    def _check_switchback(self) -> None:
        if not self.has("switch_every"):
            if self.has("end"):
                raise InputError("--end is for a switchback. Give --switch-every, or leave it out.")
            return
        if not (self.has("start") and self.has("end")):
            raise InputError("--switch-every needs the schedule's times. Give --start and --end.")
        if self.saturations or self.scheme != DEFAULT_SCHEME:
            other = "--saturation" if self.saturations else f"--scheme {self.scheme}"
            raise InputError(f"--switch-every draws the clusters in pairs. Leave out {other}.")
        if list(self.shares.values()) != [0.5, 0.5]:
            raise InputError(
                "--switch-every takes two arms with equal shares. Change --arms, or leave it out."
            )

    def check(self) -> None:
        super().check()
        self._check_switchback()
        if not isinstance(self.salt, str) or not self.salt:
            raise InputError("--salt must be some text. Use the experiment's name.")
        if self.strata and not SCHEMES[self.scheme].takes_strata:
            raise InputError(
                f"The {self.scheme} scheme has no blocks to keep within --strata. Leave that out, "
                f"or use --scheme {DEFAULT_SCHEME}."
            )
        if self.layer is None:
            if self.has("traffic"):
                raise InputError("--traffic is a part of a layer. Name that with --layer.")
        elif not isinstance(self.layer, str) or not self.layer:
            raise InputError("--layer must be some text, which all its experiments share.")
        elif f"{self.layer}:".startswith(f"{self.salt}:"):
            raise InputError(
                "--layer must differ from --salt, or one hash would decide both which clusters "
                "take part and their arms. Give the layer a name of its own."
            )


@dataclass(frozen=True, kw_only=True)
class AssignSettings(RandomisationSettings, KindSettings):
    title = "a running experiment"

    salt: Salt = unless_given()
    previous: Annotated[
        Any,
        File(
            "continue this run: keep its salt, scheme and layer, and its shares and traffic "
            "unless given",
            "RUN",
        ),
    ] = None
    edges: Annotated[
        "AnyGraph | None",
        InputTable("today's graph, whose newcomers join their friends' clusters", "EDGES"),
    ] = None

    saturation: SaturationShares = None

    seed: Annotated[
        int, Whole("has no effect here, as the salt fixes the arms", least=-(2**63))
    ] = 0

    @cached_property
    def saturations(self) -> tuple[float, ...]:
        return parse_saturations(self.saturation)

    def check(self) -> None:
        self.require_edges(self.has("edges"))
        if self.switch_every == AUTO:
            raise InputError("Only `design` can choose the periods. Give --switch-every a length.")
        if self.has("previous"):
            KindSettings.check(self)
            if self.has("baseline") or self.has("metric"):
                raise InputError(
                    "--previous keeps its blocks, so --baseline has no use. Leave it out."
                )
            for name in filter(self.has, ("strata", "columns_from", "saturation")):
                raise InputError(
                    f"--previous keeps its design, so {self.flag(name)} has no use. Leave it out."
                )
            return
        if self.saturations and (self.has("arms") or SCHEMES[self.scheme].splits_clusters):
            other = "--arms" if self.has("arms") else f"--scheme {self.scheme}"
            raise InputError(
                f"--saturation says who is treated, so {other} has no use. Leave one out."
            )
        if not self.has("salt"):
            raise InputError(
                "One more option is required: --salt. Give the experiment's name, or continue an "
                "experiment with --previous."
            )
        if self.has("edges"):
            raise InputError(
                "--edges brings newcomers into a running experiment. Give --previous too."
            )
        super().check()
        if self.has("baseline") and not SCHEMES[self.scheme].takes_baseline:
            raise InputError(
                f"The {self.scheme} scheme has no blocks to balance on --baseline. Leave that out, "
                f"or use --scheme {DEFAULT_SCHEME}."
            )
