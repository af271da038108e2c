"""`corrected` under many assignments of the same outcomes, for the `aa` check and for `design`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.assignment.mechanism import Mechanism, UnitArms
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import even_bounds

Result = TypeVar("Result")
Held = TypeVar("Held")
Summed = TypeVar("Summed")
Given = TypeVar("Given", covariant=True)
Key = tuple[int, int]  # a replay, and a block or a group of blocks

MOST_REPLAYS = 500
ARCS_PER_BLOCK = 5_000_000
# The budget for replays, in entries times columns times replays: about ten seconds on one core.
_WORK = 8_000_000_000
_COLUMNS_BESIDE_OUTCOMES = 7
_BLOCKS_ADDED_AT_ONCE = 64


class Summable(Protocol[Given]):
    def sums(self, unit_arms: UnitArms, mechanism: Mechanism) -> Given: ...


def replay_count(entries: int, outcomes: int, *, least: int) -> int:
    """As many replays as the budget allows.

    `entries` counts each node once, and once more for every other unit that holds a neighbour.
    """
    return max(least, min(MOST_REPLAYS, _WORK // (entries * (_COLUMNS_BESIDE_OUTCOMES + outcomes))))


def bounds_for_sums(graph: Graph) -> list[int]:
    """Blocks that follow the graph alone, so that sums are always taken in one order."""
    nodes = graph.counts.nodes
    return even_bounds(nodes, 1 + (nodes + 2 * graph.counts.edges) // ARCS_PER_BLOCK)


def replay_corrected(
    samples: Shards[Sequence[Summable[Summed]]],
    mechanism: Callable[[], Mechanism],
    seed: int,
    replays: int,
    add: Callable[[Sequence[Summed]], Summed],
    finish: Callable[[list[Summed]], Result],
) -> list[Result]:
    """Draw `replays` assignments, and return what `finish` makes of each one's sums.

    Each block is a list with its part of every sample. `mechanism` is a function, so that the
    tasks can get it from a shared value.
    """

    def sums_in(parts: Sequence[Summable[Summed]]) -> Iterator[list[Summed]]:
        drawn = mechanism()
        for replay in range(replays):
            unit_arms = drawn.replay(seed, replay)
            yield [part.sums(unit_arms, drawn) for part in parts]

    return add_up_replays(samples, sums_in, add, finish)


def add_up_replays(
    held: Shards[Held],
    sums_in: Callable[[Held], Iterable[list[Summed]]],
    add: Callable[[Sequence[Summed]], Summed],
    finish: Callable[[list[Summed]], Result],
) -> list[Result]:
    """Add up each replay's sums over the blocks, in a fixed order, and finish them.

    Each partition of `held` has at most one block. `sums_in` gives its sums, replay by replay.
    """

    def run(block: int, items: Iterable[Held]) -> Iterator[tuple[Key, list[Summed]]]:
        for item in items:
            yield from (((replay, block), own) for replay, own in enumerate(sums_in(item)))

    def add_in_order(parts: Iterable[tuple[int, list[Summed]]]) -> list[Summed]:
        ordered = [sums for _, sums in sorted(parts, key=lambda part: part[0])]
        return [add(each) for each in zip(*ordered, strict=True)]

    sums, blocks = held.map_parts(run), held.parts
    while blocks > 1:
        grouped = sums.map(
            lambda pair: ((pair[0][0], pair[0][1] // _BLOCKS_ADDED_AT_ONCE), (pair[0][1], pair[1]))
        ).group_by_key(blocks)
        sums = grouped.map(lambda group: (group[0], add_in_order(group[1])))
        blocks = -(-blocks // _BLOCKS_ADDED_AT_ONCE)
    finished = dict(sums.map(lambda pair: (pair[0], finish(pair[1]))).collect())
    return [finished[replay, 0] for replay in range(len(finished))]
