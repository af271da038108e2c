"""A level in cached blocks on the executors. Its loads and labels go through the driver."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from netexp_spark.clustering.multilevel.contraction import Arcs, block_from, parents_arcs
from netexp_spark.clustering.multilevel.level import Loaded, merged_loads
from netexp_spark.engine.shards import Shards
from netexp_spark.graph.block import Block, joined
from netexp_spark.graph.graph import block_count
from netexp_spark.graph.lookup import Columns, looked_up, with_slices
from netexp_spark.runtime.arrays import Floats, Ints, even_bounds


@dataclass(frozen=True)
class Spread:
    blocks: Shards[Loaded]
    bounds: Sequence[int]
    loads: Floats
    arcs: int
    is_whole: bool = False

    @classmethod
    @contextmanager
    def cached(
        cls, blocks: Shards[Block], bounds: Sequence[int], loads: Floats
    ) -> Iterator["Spread"]:
        loaded = with_slices(blocks, bounds, loads).map(lambda pair: Loaded.of(*pair))
        loaded.keep()
        try:
            yield cls(loaded, bounds, loads, loaded.map(lambda block: len(block.neighbours)).sum())
        finally:
            loaded.release()

    def each(self, columns: Columns, work: Callable[..., Any]) -> list[Any]:
        with looked_up(self.blocks, self.bounds, columns, work) as found:
            return found.collect()

    @contextmanager
    def coarser(self, parents: Ints) -> Iterator["Spread"]:
        loads = merged_loads(self.loads, parents)
        most_arcs = min(self.arcs, len(loads) ** 2)
        parts = max(self.blocks.engine.cores, block_count(most_arcs // 2))
        bounds = even_bounds(len(loads), parts)

        def send(block: Block, own: Columns, theirs: Columns) -> list[tuple[int, Arcs]]:
            arcs, weights = parents_arcs(block, own[0], theirs[0])
            cuts = np.searchsorted(arcs, np.array(bounds) << 32)[1:-1]
            return list(enumerate(zip(np.split(arcs, cuts), np.split(weights, cuts), strict=True)))

        with looked_up(self.blocks, self.bounds, [parents], send, lasting=True) as sent:
            blocks = (
                sent.flat_map(iter)
                .shuffle(len(bounds) - 1)
                .map_parts(lambda at, held: [block_from(next(held), *bounds[at : at + 2])])
            )
        with Spread.cached(blocks, bounds, loads) as level:
            yield level

    def whole(self, copies: int) -> Shards[Loaded]:
        def together(blocks: list[Loaded]) -> Loaded:
            blocks.sort(key=lambda block: block.first)
            return Loaded.of(joined(blocks), np.concatenate([block.loads for block in blocks]))

        copied = self.blocks.flat_map(lambda block: ((copy, block) for copy in range(copies)))
        return copied.shuffle(copies).map(together)
