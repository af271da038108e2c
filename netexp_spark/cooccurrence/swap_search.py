"""Choosing the number of swaps between samples.

Source: the thesis "Finding a Heuristic to Estimate the Number of Swaps".

1. Two items of one degree, crossed with two of another, make a group of four pairs. All four have
   the same null distribution, so their sample means should agree.
2. θ is how much the four means, or sds, differ, averaged over the groups.
3. With u users and m edges, try u ln u swaps. Move towards the safe m ln m by geometric means until
   θ is below a threshold, and then back for as long as it still is.

Where we depart from the thesis: θ is taken along running chains, so it also shrinks as samples are
added, and enough samples would pass with any number of swaps. So we fix the number of samples: it
is what would give a θ of two thirds of the threshold if they were independent. θ goes as one over
the root of their number, so a try passes if its samples are worth (2/3)², or about half, of that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.chains import Walk, safe_swaps
from netexp_spark.cooccurrence.sampling import chains_for
from netexp_spark.cooccurrence.subset_counter import SubsetCounter
from netexp_spark.engine.base import Engine
from netexp_spark.engine.shards import Shared
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints, starts_of_runs

# Groups come from the highest degrees, whose counts vary most smoothly. Lower degrees than the
# preferred one are used only to reach enough groups.
_MOST_GROUPS, _ENOUGH_GROUPS, _FEWEST_GROUPS, _PREFERRED_DEGREE = 24, 8, 2, 50
_PILOT, _FEWEST_SAMPLES, _MOST_SAMPLES = 48, 200, 20_000
_MARGIN, _SD_OF_FOUR = 1.5, 0.921  # the mean sd of four standard normal values
_CLOSE = 1.15  # the search ends when it knows the number of swaps to within this factor
_FIRST_CHAIN = 2**40  # apart from those that draw the null


@dataclass(frozen=True)
class Search:
    swaps: int
    theta: str  # what θ compares: "mean" or "sd"
    threshold: float
    groups: int
    samples: int  # in each try
    tries: list[tuple[int, float]]  # swaps and θ, in order


def search(
    engine: Engine, graph: Shared[Bipartite], theta: str, threshold: float, seed: int
) -> Search:
    safe, groups = safe_swaps(graph.value.edges), groups_of(graph.value)
    walk = Walk("swap", safe, safe, seed)
    if len(groups) >= _FEWEST_GROUPS:
        pilot = _draws(engine, graph, groups, walk, _PILOT)
        varies = pilot.std(0).min(1) > 0
        groups, pilot = groups[varies], pilot[:, varies]
    if len(groups) < _FEWEST_GROUPS:
        progress.warn(
            "Too few nodes share a degree, and co-occur by chance, to choose the number of swaps. "
            f"The safe m ln m = {safe:,} was used."
        )
        return Search(safe, theta, threshold, len(groups), 0, [])
    # The relative error of a mean from one sample, or of an sd, which is 1 / √2 for normal values.
    noise = np.mean(pilot.std(0) / pilot.mean(0)) if theta == "mean" else math.sqrt(0.5)
    wanted = (_MARGIN * _SD_OF_FOUR * noise / threshold) ** 2
    samples, tries = int(min(_MOST_SAMPLES, max(_FEWEST_SAMPLES, wanted))), []

    def passes(swaps: int) -> bool:
        progress.step(f"{swaps:,} swaps")
        draws = _draws(engine, graph, groups, replace(walk, steps=swaps), samples)
        tries.append((swaps, theta_of(draws, theta)))
        return tries[-1][1] < threshold

    swaps = fewest_passing(min(safe, safe_swaps(len(graph.value.users))), safe, passes)
    if swaps == safe:
        progress.warn(f"θ never fell below {threshold:g}, so the safe m ln m = {safe:,} was used.")
    return Search(swaps, theta, threshold, len(groups), samples, tries)


def fewest_passing(lowest: int, safe: int, passes: Callable[[int], bool]) -> int:
    failed, swaps = lowest, lowest
    while not passes(swaps):
        failed, swaps = swaps, math.ceil(math.sqrt(swaps * safe))
        if swaps * _CLOSE > safe:
            return safe
    while swaps > _CLOSE * failed + 1 and passes(fewer := math.ceil(math.sqrt(failed * swaps))):
        swaps = fewer
    return swaps


def groups_of(graph: Bipartite) -> Ints:
    """The groups, as an array of groups × 4 pairs × 2 items."""
    order = np.argsort(-graph.items.degrees, kind="stable")
    degrees = graph.items.degrees[order]
    starts = starts_of_runs(degrees)
    starts = starts[np.diff(starts, append=len(order)) > 1]
    preferred = int((degrees[starts] > _PREFERRED_DEGREE).sum())
    starts = starts[: 1 + min(_MOST_GROUPS, max(_ENOUGH_GROUPS, preferred - 1))]
    ones, others = starts[:-1, None] + [0, 0, 1, 1], starts[1:, None] + [0, 1, 0, 1]
    return order[np.stack((ones, others), axis=2)]


def theta_of(draws: Ints, theta: str) -> float:
    """θ, from an array of samples × groups × 4 co-occurrences."""
    four = draws.mean(0) if theta == "mean" else draws.std(0)
    return float(np.mean(four.std(1, ddof=1) / four.mean(1).clip(min=1e-12)))


def _draws(
    engine: Engine, graph: Shared[Bipartite], groups: Ints, walk: Walk, samples: int
) -> Ints:
    def draw(chain: tuple[int, int]) -> Ints:
        counter = SubsetCounter.of(graph.value, groups.ravel())
        entries = counter.entries(groups.reshape(-1, 2))
        return np.array([counter.counts(s)[entries] for s in walk.samples(graph.value, *chain)])

    chains = chains_for(samples, _FIRST_CHAIN)
    drawn = engine.scatter(chains, min(len(chains), engine.cores)).map(draw)
    return np.concatenate(drawn.collect()).reshape(samples, -1, 4)
