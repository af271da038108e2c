"""How simulated outcomes respond to a node's arm z and the treated share σ of its neighbours.

linear      β₀ + β₁z + β₂σ + noise
threshold   β₀ + β₁z + β₂[σ ≥ q] + noise
probit      1 if the linear outcome is positive, else 0
logit       the same with logistic noise

In these the noise knows nothing of the graph. The other models are the worlds of worlds.py.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr, ndtr

from netexp_spark.experiment.simulation.worlds import WORLDS, Situation, continuous
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError, require_choice

PLAIN_MODELS = ("linear", "probit", "logit", "threshold")
MODELS = (*PLAIN_MODELS, *WORLDS)
ALL_WORLDS = "realistic"


@dataclass(frozen=True)
class Response:
    model: str
    beta: tuple[float, ...]

    @classmethod
    def parse(cls, model: str, beta: str | Sequence[float]) -> "Response":
        require_choice("--model", model, (*MODELS, ALL_WORLDS))
        try:
            numbers = tuple(map(float, beta.split(",") if isinstance(beta, str) else beta))
        except (TypeError, ValueError):
            numbers = ()
        if len(numbers) != 3 or not all(map(math.isfinite, numbers)):
            raise InputError(
                "--beta needs three numbers, the intercept, direct effect and spillover, "
                f"such as 0,1,1, not {beta!r}."
            )
        return cls(model, numbers)

    @property
    def beta_text(self) -> str:
        return ",".join(repr(number).removesuffix(".0") for number in self.beta)

    @property
    def centre(self) -> float:
        """A constant near the outcomes, which keeps a large β₀ from costing precision."""
        world = WORLDS.get(self.model)
        is_sum = world.metric is continuous if world else self.model in ("linear", "threshold")
        return self.beta[0] if is_sum else 0.0

    def outcomes(
        self, situation: Situation, normal: Floats, amounts: Floats, *, on_average: bool = False
    ) -> Floats:
        """Each node's outcome, from its standard normal draws. Any baseline replaces the noise.

        `on_average` gives the expected outcome instead of a drawn one.
        """
        base, direct, spillover = self.beta
        if world := WORLDS.get(self.model):
            shift = base + direct * world.direct(situation) + spillover * world.spillover(situation)
            return world.metric(
                shift, world.noise_of(situation.traits, normal, amounts), on_average
            )
        noise = situation.traits.get("baseline", normal)
        if self.model == "logit":
            noise = log_ndtr(noise) - log_ndtr(-noise)  # same ranks, logistic margins
        seen = situation.past_threshold if self.model == "threshold" else situation.share
        latent = base + direct * situation.treated + spillover * seen + noise
        return (latent > 0).astype(np.float64) if self.model in ("probit", "logit") else latent

    def total_effect(self, situation: Situation) -> float:
        """These nodes' total expected gain from treating everyone instead of no one."""
        zeros = np.zeros(len(situation.treated))
        everyone, no_one = (
            self.outcomes(situation.with_everyone(treated), zeros, zeros, on_average=True)
            for treated in (1.0, 0.0)
        )
        return float((everyone - no_one).sum())

    def known_truth(self, *, has_baseline: bool) -> float | None:
        """The mean effect, where it does not depend on the nodes."""
        base, direct, spillover = self.beta
        if self.model in ("linear", "threshold"):
            return direct + spillover
        if self.model in WORLDS or has_baseline:
            return None
        link = ndtr if self.model == "probit" else expit
        return float(link(base + direct + spillover) - link(base))


def parse_responses(
    models: Sequence[str], betas: Sequence[str | Sequence[float]]
) -> list[Response]:
    """Every model with every β, without repeats. `realistic` stands for all the worlds."""
    names = [
        name for given in models or [""] for name in (WORLDS if given == ALL_WORLDS else [given])
    ]
    return list(dict.fromkeys(Response.parse(name, beta) for name in names for beta in betas))
