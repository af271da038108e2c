"""Realistic worlds for `simulate`: outcomes that follow the graph, and effects of many shapes.

In each, a node's outcome is β₀ + β₁ × direct + β₂ × spillover + noise, or a purchase or conversion
whose chance follows that sum. The noise has variance 1, and part of it is fixed by the node's place
in the graph. No estimator's model is true in any of them.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from netexp_spark.runtime.arrays import Floats

# A launch's effect needs these besides the treated share of neighbours. See `Situation`.
STRONG_TIES, EQUILIBRIUM = "strong ties", "equilibrium"
TRIANGLES = "triangles"

_USUAL_NOISE = {"log degree": 0.15, "trait": 0.10}
_BUYING_SHARE, _CONVERTING_SHARE, _AMOUNT_SPREAD = 0.2, 0.02, 1.25


@dataclass(frozen=True)
class Situation:
    """Some nodes under one assignment."""

    treated: Floats  # z: 1 or 0
    share: Floats  # σ: the treated share of the neighbours
    exposures: Mapping[str, Floats]  # the same over strong ties, and over walks of any length
    traits: Mapping[str, Floats]  # see traits.py
    q: float

    @cached_property
    def past_threshold(self) -> Floats:
        return (self.share >= self.q - 1e-12).astype(np.float64)

    def with_everyone(self, treated: float) -> "Situation":
        same = np.full(len(self.treated), treated)
        return Situation(same, same, dict.fromkeys(self.exposures, same), self.traits, self.q)


@dataclass(frozen=True)
class Noise:
    """What decides the outcomes apart from the treatment."""

    fixed: Floats
    spread: float  # the standard deviation of the rest
    normal: Floats  # the rest, standardised
    amounts: Floats  # more standard normal draws, for the size of a purchase

    def exceeds(self, shift: Floats, share: float, *, on_average: bool) -> Floats:
        """Whether shift + noise is among the top `share` of a standard normal, or its chance."""
        margin = shift + self.fixed + ndtri(share)
        if on_average and self.spread:
            return np.asarray(ndtr(margin / self.spread))
        return (margin + self.spread * self.normal > 0).astype(np.float64)


def continuous(shift: Floats, noise: Noise, on_average: bool) -> Floats:
    return shift + noise.fixed + (0 if on_average else noise.spread * noise.normal)


def _conversion(shift: Floats, noise: Noise, on_average: bool) -> Floats:
    return noise.exceeds(shift, _CONVERTING_SHARE, on_average=on_average)


def _revenue(shift: Floats, noise: Noise, on_average: bool) -> Floats:
    luck = 0 if on_average else _AMOUNT_SPREAD * noise.amounts - _AMOUNT_SPREAD**2 / 2
    amounts = np.exp(noise.fixed.clip(-3, 3) + luck)  # a baseline's outliers must not overflow
    return noise.exceeds(shift, _BUYING_SHARE, on_average=on_average) * amounts


@dataclass(frozen=True)
class World:
    about: str
    direct: Callable[[Situation], Floats] = lambda s: s.treated
    spillover: Callable[[Situation], Floats] = lambda s: s.share
    metric: Callable[[Floats, Noise, bool], Floats] = continuous
    noise: Mapping[str, float] = field(default_factory=_USUAL_NOISE.copy)  # variance, by trait
    needs: str | None = None
    needs_arms: bool = False  # or triangles, so that it has no meaning on a two-sided graph

    def noise_of(self, traits: Mapping[str, Floats], normal: Floats, amounts: Floats) -> Noise:
        if "baseline" in traits:
            return Noise(traits["baseline"], 0.0, normal, amounts)
        fixed = np.sum([math.sqrt(v) * traits[name] for name, v in self.noise.items()], axis=0)
        return Noise(fixed, math.sqrt(1 - sum(self.noise.values())), normal, amounts)


def _nothing(situation: Situation) -> Floats:
    return np.zeros(len(situation.treated))


WORLDS = {
    "null-degree": World(
        "no effect; half of the variance follows degree", _nothing, _nothing, noise={"degree": 0.5}
    ),
    "null-triangles": World(
        "no effect; half of the variance follows the number of triangles",
        _nothing,
        _nothing,
        noise={TRIANGLES: 0.5},
        needs=TRIANGLES,
        needs_arms=True,
    ),
    "null-trait": World(
        "no effect; half of the variance is a trait that neighbours share",
        _nothing,
        _nothing,
        noise={"trait": 0.5},
    ),
    "hubs": World(
        "hubs respond more, and nothing spills over",
        lambda s: s.traits["sensitivity"] * s.treated,
        _nothing,
        needs_arms=True,
    ),
    "hubs-both": World(
        "hubs respond more, to their own treatment and to their neighbours'",
        lambda s: s.traits["sensitivity"] * s.treated,
        lambda s: s.traits["sensitivity"] * s.share,
    ),
    "triggered": World(
        "a fifth of the nodes respond, five times as much",
        lambda s: s.traits["trigger"] * s.treated,
        lambda s: s.traits["trigger"] * s.share,
    ),
    "share": World("the spillover follows the treated share of neighbours"),
    "count": World(
        "the spillover follows the number of treated neighbours",
        spillover=lambda s: s.traits["relative degree"] * s.share,
    ),
    "saturating": World(
        "the first treated neighbours count most", spillover=lambda s: np.sqrt(s.share)
    ),
    "tipping": World(
        "nothing spills over until the treated share reaches a threshold",
        spillover=lambda s: s.past_threshold,
    ),
    "any-friend": World(
        "one treated neighbour is enough", spillover=lambda s: (s.share > 0).astype(np.float64)
    ),
    "both-treated": World(
        "only the treated gain from treated neighbours", spillover=lambda s: s.treated * s.share
    ),
    "strong-ties": World(
        "only a fifth of the edges carry the spillover",
        spillover=lambda s: s.exposures[STRONG_TIES],
        needs=STRONG_TIES,
    ),
    "equilibrium": World(
        "outcomes feed neighbours' outcomes, so half of the spillover comes from further away",
        spillover=lambda s: s.exposures[EQUILIBRIUM],
        needs=EQUILIBRIUM,
        needs_arms=True,
    ),
    "zero-sum": World(
        "the treated gain what their neighbours lose, so a launch does nothing",
        lambda s: s.treated - s.share,
        _nothing,
        needs_arms=True,
    ),
    "revenue": World("a fifth of the nodes buy, for heavy-tailed amounts", metric=_revenue),
    "conversion": World("about 2% of the nodes convert", metric=_conversion),
}
