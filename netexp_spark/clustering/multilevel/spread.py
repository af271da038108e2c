"""A level in cached blocks on the executors. Its loads and labels go through the driver."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyspark import RDD, StorageLevel

from netexp_spark.clustering.multilevel.contraction import Arcs, block_from, parents_arcs
from netexp_spark.clustering.multilevel.level import Loaded, merged_loads
from netexp_spark.graph.block import Block, joined
from netexp_spark.graph.exchange import delivered
from netexp_spark.graph.graph import block_count
from netexp_spark.graph.lookup import Columns, looked_up, with_slices
from netexp_spark.runtime.arrays import Floats, Ints, even_bounds


@dataclass(frozen=True)
class Spread:
    blocks: RDD[Loaded]
    bounds: Sequence[int]
    loads: Floats
    arcs: int
    is_whole: bool = False

    @classmethod
    @contextmanager
    def cached(cls, blocks: RDD[Block], bounds: Sequence[int], loads: Floats) -> Iterator["Spread"]:
        loaded = with_slices(blocks, bounds, loads).map(lambda pair: Loaded.of(*pair))
        loaded.persist(StorageLevel.MEMORY_AND_DISK)
        try:
            yield cls(loaded, bounds, loads, loaded.map(lambda block: len(block.neighbours)).sum())
        finally:
            loaded.unpersist()

    def each(self, columns: Columns, work: Callable[..., Any]) -> list[Any]:
        with looked_up(self.blocks, self.bounds, columns, work) as found:
            return found.collect()

    @contextmanager
    def coarser(self, parents: Ints) -> Iterator["Spread"]:
        loads = merged_loads(self.loads, parents)
        most_arcs = min(self.arcs, len(loads) ** 2)
        parts = max(self.blocks.context.defaultParallelism, block_count(most_arcs // 2))
        bounds = even_bounds(len(loads), parts)

        def send(block: Block, own: Columns, theirs: Columns) -> list[tuple[int, Arcs]]:
            arcs, weights = parents_arcs(block, own[0], theirs[0])
            cuts = np.searchsorted(arcs, np.array(bounds) << 32)[1:-1]
            return list(enumerate(zip(np.split(arcs, cuts), np.split(weights, cuts), strict=True)))

        with looked_up(self.blocks, self.bounds, [parents], send, lasting=True) as sent:
            blocks = delivered(sent.flatMap(iter), len(bounds) - 1).mapPartitionsWithIndex(
                lambda at, held: [block_from(next(iter(held)), *bounds[at : at + 2])]
            )
        with Spread.cached(blocks, bounds, loads) as level:
            yield level

    def whole(self, copies: int) -> RDD[Loaded]:
        def together(blocks: list[Loaded]) -> Loaded:
            blocks.sort(key=lambda block: block.first)
            return Loaded.of(joined(blocks), np.concatenate([block.loads for block in blocks]))

        copied = self.blocks.flatMap(lambda block: ((copy, block) for copy in range(copies)))
        return delivered(copied, copies).map(together)
