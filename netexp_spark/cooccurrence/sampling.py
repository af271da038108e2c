"""Running chains in tasks, and merging what they drew in a tree of partial sums."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.chains import Walk
from netexp_spark.cooccurrence.pooling import Null, Pool
from netexp_spark.cooccurrence.scores import PairScores
from netexp_spark.engine.base import Engine
from netexp_spark.engine.shards import Shared
from netexp_spark.runtime import progress

Chains = Sequence[tuple[int, int]]  # each one's number and length

_FEWEST_CHAINS, _LONGEST_CHAIN = 8, 250
_EDGES_PER_WAVE = 250_000_000  # times samples, for each core: about ten seconds between reports
_FIRST_HALF, _MOST_SAMPLES = 250, 64_000
_AGREEMENT, _MOST_COMPARED = 0.97, 1000


def chains_for(samples: int, first: int = 0) -> Chains:
    count = min(samples, max(_FEWEST_CHAINS, math.ceil(samples / _LONGEST_CHAIN)))
    return [(first + at, (samples + at) // count) for at in range(count)]


class Sampler:
    def __init__(self, engine: Engine, graph: Shared[Bipartite], pool: Pool, walk: Walk) -> None:
        self._engine, self._graph, self._walk = engine, graph, walk
        self._pool = engine.share(pool)
        self._chains_used = 0

    def draw(self, samples: int) -> Null:
        """Draw samples, from chains that no earlier call has used."""
        chains = chains_for(samples, self._chains_used)
        self._chains_used += len(chains)
        per_core = max(1, _EDGES_PER_WAVE // (self._graph.value.edges * chains[-1][1]))
        width = per_core * self._engine.cores
        null = self._wave(chains[:width])
        for first in range(width, len(chains), width):
            progress.step(f"{null.samples:,} of {samples:,} samples")
            null += self._wave(chains[first : first + width])
        return null

    def draw_until_stable(
        self, scored: Callable[[Null], PairScores], level: float
    ) -> tuple[Null, float]:
        """Double the samples until two independent halves agree on the significant pairs."""
        null = self.draw(_FIRST_HALF)
        while True:
            other = self.draw(null.samples)
            agreed = agreement(scored(null), scored(other), level)
            null += other
            progress.step(f"{null.samples:,} samples; their halves agree on {agreed:.0%}")
            if agreed >= _AGREEMENT:
                return null, agreed
            if null.samples >= _MOST_SAMPLES:
                progress.warn(
                    f"After {null.samples:,} samples, two halves agree on only {agreed:.0%} of "
                    "the pairs that they find. Many are close to the line."
                )
                return null, agreed

    def _wave(self, chains: Chains) -> Null:
        graph, pool, walk = self._graph, self._pool, self._walk

        def draw(task_chains: Chains) -> Iterator[Null]:
            yield pool.value.draw(graph.value, walk, task_chains)

        tasks = min(len(chains), self._engine.cores)
        shares = self._engine.scatter([chains[at::tasks] for at in range(tasks)], tasks)
        return shares.flat_map(draw).aggregate(Null.__add__)


def agreement(one: PairScores, other: PairScores, level: float) -> float:
    """The share of their significant pairs that two sets of scores have in common.

    If neither has any, it compares the top hundredth of their rankings, but at least 10 pairs and
    at most 1,000.
    """
    passing = np.array([one.p_adjusted, other.p_adjusted]) <= level
    if passing.any():
        return float(one.pairs @ passing.all(axis=0) / (passing @ one.pairs).mean())
    pairs = int(one.pairs.sum())
    count = min(pairs, max(10, min(_MOST_COMPARED, pairs // 100)))
    common = np.minimum(one.share_of_top(count), other.share_of_top(count))
    return int(common.sum()) / count if count else 1.0
