"""What a generator really made, counted from the finished edges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.generate.packed import ends_of
from netexp_spark.runtime.arrays import Ints, even_bounds, starts_of_runs
from netexp_spark.runtime.tally import Tally

_NODES_PER_TASK = 4_000_000


@dataclass(frozen=True)
class EdgeCounts:
    degrees: Tally
    inside: int  # the edges that lie inside a community
    on_target: int  # the nodes that have the degree that they should

    @property
    def edges(self) -> int:
        return self.degrees.total // 2


def count_edges(
    edges: Shards[Ints], size: int, targets: Callable[[Ints], Ints] | None = None
) -> EdgeCounts:
    """Count degrees on the executors. `targets` gives the degrees that some ids should have."""
    parts = max(edges.engine.cores, size // _NODES_PER_TASK)
    bounds = [1 + bound for bound in even_bounds(size, parts)]

    def send(piece: Ints) -> Iterator[tuple[int, tuple[Ints, Ints, int]]]:
        ends = np.concatenate(ends_of(piece), dtype=np.int32)
        ends.sort()
        starts = starts_of_runs(ends)
        ids, counts = ends[starts], np.diff(starts, append=len(ends))
        counts = counts.astype(np.min_scalar_type(counts.max(initial=0)))
        cuts = np.searchsorted(ids, bounds)
        for owner in range(len(bounds) - 1):
            span = slice(cuts[owner], cuts[owner + 1])
            yield owner, (ids[span], counts[span], 0 if owner else int((piece & 1).sum()))

    def add_up(owner: int, held: Iterator[list[tuple[Ints, Ints, int]]]) -> Iterator[EdgeCounts]:
        ids = np.arange(bounds[owner], bounds[owner + 1])
        degrees, inside = np.zeros(len(ids), np.int32), 0
        for some, counts, marked in next(held):
            degrees[some - ids[0]] += counts.astype(np.int32)
            inside += marked
        on_target = 0 if targets is None else int((degrees == targets(ids)).sum())
        yield EdgeCounts(Tally.of(degrees), inside, on_target)

    received = edges.flat_map(send).shuffle(len(bounds) - 1)
    return received.map_parts(add_up).aggregate(
        lambda a, b: EdgeCounts(
            a.degrees + b.degrees, a.inside + b.inside, a.on_target + b.on_target
        )
    )
