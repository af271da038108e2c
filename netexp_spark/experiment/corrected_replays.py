"""`corrected` under many assignments of the same outcomes, for the `aa` check and for `design`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.assignment.mechanism import Mechanism
from netexp_spark.experiment.estimation.corrected_sums import CorrectedSample, Sums, add_sums

Result = TypeVar("Result")
Key = tuple[int, int]  # a replay, and a block or a group of blocks

MOST_REPLAYS = 500
ARCS_PER_BLOCK = 5_000_000
# The budget for replays, in entries times columns times replays: about ten seconds on one core.
_WORK = 8_000_000_000
_COLUMNS_BESIDE_OUTCOMES = 7
_BLOCKS_ADDED_AT_ONCE = 64


def replay_count(entries: int, outcomes: int, *, least: int) -> int:
    """As many replays as the budget allows.

    `entries` counts each node once, and once more for every other unit that holds a neighbour.
    """
    return max(least, min(MOST_REPLAYS, _WORK // (entries * (_COLUMNS_BESIDE_OUTCOMES + outcomes))))


def replay_corrected(
    samples: Shards[Sequence[CorrectedSample]],
    mechanism: Callable[[], Mechanism],
    seed: int,
    replays: int,
    finish: Callable[[list[Sums]], Result],
) -> list[Result]:
    """Draw `replays` assignments, and return what `finish` makes of each one's sums.

    Each partition of `samples` holds at most one block, as a list with its part of every sample.
    `mechanism` is a function, so that the tasks can get it from a shared value.
    """

    def run(
        block: int, held: Iterable[Sequence[CorrectedSample]]
    ) -> Iterator[tuple[Key, list[Sums]]]:
        for parts in held:
            drawn = mechanism()
            for replay in range(replays):
                unit_arms = drawn.replay(seed, replay)
                yield (replay, block), [part.sums(unit_arms, drawn) for part in parts]

    def add_in_order(parts: Iterable[tuple[int, list[Sums]]]) -> list[Sums]:
        ordered = [sums for _, sums in sorted(parts, key=lambda part: part[0])]
        return [add_sums(each) for each in zip(*ordered, strict=True)]

    sums, blocks = samples.map_parts(run), samples.parts
    while blocks > 1:
        grouped = sums.map(
            lambda pair: ((pair[0][0], pair[0][1] // _BLOCKS_ADDED_AT_ONCE), (pair[0][1], pair[1]))
        ).group_by_key(blocks)
        sums = grouped.map(lambda group: (group[0], add_in_order(group[1])))
        blocks = -(-blocks // _BLOCKS_ADDED_AT_ONCE)
    finished = dict(sums.map(lambda pair: (pair[0], finish(pair[1]))).collect())
    return [finished[replay, 0] for replay in range(replays)]
