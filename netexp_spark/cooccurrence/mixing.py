"""How well the chains mixed, judged on a few watched pairs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.observed import Pairs
from netexp_spark.runtime.arrays import Ints

_WATCHED, _LAGS = 24, 8


@dataclass(frozen=True)
class Mixing:
    autocorrelation: list[float]  # at lags from 1: the mean over the watched pairs
    r_hat: float | None  # Gelman and Rubin's, for the worst pair
    monte_carlo_error: float | None  # of `expected`, in sds, from the spread between chains


def most_striking(graph: Bipartite, blocks: Iterable[Pairs]) -> Pairs:
    """The pairs furthest above a rough expectation, which a chain takes longest to forget."""
    degrees, held = graph.items.degrees, graph.users.degrees.astype(np.float64)
    scale = held @ (held - 1) / graph.edges**2
    kept = Pairs(*np.empty((3, 0), np.int32))
    for block in blocks:
        pairs = Pairs(*map(np.append, kept, block))
        rough = scale * degrees[pairs.a] * degrees[pairs.b]
        lack = (rough - pairs.observed) / np.sqrt(rough + 1)
        if len(lack) > _WATCHED:
            near = lack <= np.partition(lack, _WATCHED)[_WATCHED]
            pairs, lack = pairs.at(near), lack[near]
        kept = pairs.at(np.lexsort((pairs.b, pairs.a, lack))[:_WATCHED])
    return kept


def mixing_of(traces: Mapping[int, Ints]) -> Mixing:
    chains = [traces[number] for number in sorted(traces)]
    everything = np.concatenate(chains)
    varies = everything.std(0) > 0
    lags = range(1, min(_LAGS + 1, *map(len, chains)))
    if not varies.any() or not lags:
        return Mixing([], None, None)
    mean, sd = everything[:, varies].mean(0), everything[:, varies].std(0)
    scaled = [(chain[:, varies] - mean) / sd for chain in chains]
    autocorrelation = [
        float(np.concatenate([chain[lag:] * chain[:-lag] for chain in scaled]).mean())
        for lag in lags
    ]
    within = np.concatenate([chain - chain.mean(0) for chain in scaled]) ** 2
    variance = within.sum(0) / (len(everything) - len(chains))
    between = sum(len(chain) * chain.mean(0) ** 2 for chain in scaled) / max(1, len(chains) - 1)
    r_hat = float(np.sqrt(1 / variance.min())) if variance.min() > 0 else None
    return Mixing(autocorrelation, r_hat, float(np.sqrt(np.mean(between) / len(everything))))
