"""Everything about a simulation but the graph and its clusters."""

from dataclasses import dataclass

from netexp_spark.experiment.estimators.table import ESTIMATORS, Need
from netexp_spark.experiment.simulation.responses import ALL_WORLDS
from netexp_spark.experiment.simulation.settings import SimulationSettings
from netexp_spark.experiment.simulation.worlds import WORLDS
from netexp_spark.runtime.errors import InputError


@dataclass(frozen=True)
class Scenario:
    settings: SimulationSettings
    estimators: list[str]
    has_arms: bool  # the measured nodes do

    @classmethod
    def of(cls, settings: SimulationSettings, *, has_arms: bool) -> "Scenario":
        """Without the worlds that have no meaning on this graph, unless they were named."""
        meaningless = [name for name, world in WORLDS.items() if world.needs_arms and not has_arms]
        if refused := [name for name in settings.models if name in meaningless]:
            raise InputError(
                f"The world {refused[0]} has no meaning for a two-sided graph. "
                f"Choose another --model, such as {ALL_WORLDS}."
            )
        kept = [response for response in settings.responses if response.model not in meaningless]
        estimators = settings.choose_estimators(has_arms=has_arms)
        return cls(settings.with_values(responses=kept), estimators, has_arms)

    @property
    def is_realistic(self) -> bool:
        return any(response.model in WORLDS for response in self.settings.responses)

    def uses(self, need: Need) -> bool:
        return any(need in ESTIMATORS[name].needs for name in self.estimators)

    def needs(self, what: str) -> bool:
        """Whether any of the worlds needs this, such as the triangles, which are costly to find."""
        models = (response.model for response in self.settings.responses)
        return any(WORLDS[model].needs == what for model in models if model in WORLDS)
