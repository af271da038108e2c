"""The assignment mechanism, for drawing many assignments as `schemes.py` would with other salts.

A unit is what is randomised, usually a cluster. Every scheme splits blocks of units between the
arms: `bernoulli` has blocks of one unit, and `complete` has a single block.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from netexp_spark.experiment.assignment.arms import Arms, block_size
from netexp_spark.experiment.assignment.intervals import ArmInterval, in_order
from netexp_spark.runtime.arrays import Floats, Ints, kernel, starts_of_runs
from netexp_spark.runtime.hashing import generator, random_ranks

# Each unit's arm, numbered from 0, the control.
UnitArms = NDArray[np.int16]


@dataclass(frozen=True)
class Mechanism:
    members: Ints  # the units, block after block
    # Where each block starts in `members`, and where the last one ends.
    starts: Ints
    shares: Floats
    # After a ramp: the borders between the intervals, and the arm of each. See `intervals.py`.
    ramped: tuple[Floats, UnitArms] | None = None

    @classmethod
    def of_blocks(
        cls, blocks: Ints, arms: Arms, intervals: Sequence[ArmInterval] | None = None
    ) -> "Mechanism":
        """`blocks` names each unit's block."""
        members = np.argsort(blocks, kind="stable")
        starts = np.append(starts_of_runs(blocks[members]), len(blocks))
        ordered = in_order(intervals or ())
        interval_arms = np.array([list(arms).index(own.arm) for own in ordered], np.int16)
        ramped = (np.array([own.low for own in ordered[1:]]), interval_arms) if intervals else None
        return cls(members, starts, np.array(list(arms.values())), ramped)

    @classmethod
    def of_scheme(cls, scheme: str, sizes: Ints, arms: Arms, shuffle: int = 0) -> "Mechanism":
        """`shuffle` picks one of the ways to put units of equal size into blocks."""
        size = {"bernoulli": 1, "complete": len(sizes), "blocked": block_size(arms)}[scheme]
        members = np.lexsort((random_ranks(np.arange(len(sizes)), shuffle, "blocks"), -sizes))
        starts = np.append(np.arange(0, len(sizes), size), len(sizes))
        return cls(members, starts, np.array(list(arms.values())))

    def with_ties_merged(self, sizes: Ints) -> "Mechanism":
        """Merge the blocks whose units all have one and the same size.

        A fixed outcome, such as a baseline, fits some orders of those units better than others by
        chance. Drawing from the merged blocks averages over the orders. A block that spans two
        sizes is left alone: it would link the units of both, and a chain of such links would undo
        the blocking altogether.
        """
        if self.is_independent:
            return self
        largest = sizes[self.members[self.starts[:-1]]]
        smallest = sizes[self.members[self.starts[1:] - 1]]
        is_border = largest[:-1] != smallest[1:]
        return replace(self, starts=self.starts[np.r_[True, is_border, True]])

    @cached_property
    def blocks(self) -> Ints:
        """Each unit's block."""
        blocks = np.empty(len(self.members), np.int32)
        blocks[self.members] = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        return blocks

    def correlations(self, units: Ints) -> Floats:
        """The correlation between each unit's arm and that of another unit in its block.

        It is −1 / (size − 1) where the shares split a block exactly. Elsewhere an arm's count is
        one of the two nearest whole numbers, and its variance weakens the correlation.
        """
        blocks = self.blocks[units]
        sizes, size_of = np.unique(
            self.starts[blocks + 1] - self.starts[blocks], return_inverse=True
        )
        count_variance = self._count_variances(sizes) / (self.shares @ (1 - self.shares))
        correlations: Floats = (count_variance - sizes) / np.maximum(1, sizes * (sizes - 1))
        return correlations[size_of]

    @cached_property
    def block_correlations(self) -> Floats:
        return self.correlations(self.members[self.starts[:-1]])

    def _count_variances(self, sizes: Ints) -> Floats:
        """For blocks of each size, the variance of each arm's count, added up over the arms."""
        if self.ramped is None:
            excess = np.outer(sizes, self.shares) % 1
            variances: Floats = (excess * (1 - excess)).sum(axis=1)
            return variances
        borders, interval_arms = self.ramped
        in_arm, found = np.eye(len(self.shares))[interval_arms], []
        for size in sizes.tolist():
            # The counts change only where the block's offset takes a point across a border.
            steps = np.unique([0, *(size * borders % 1), 1])
            offsets = (steps[1:] + steps[:-1]) / 2
            below = np.ceil(size * np.r_[0, borders, 1] - offsets[:, None])
            counts = np.diff(below) @ in_arm
            found.append(np.diff(steps) @ ((counts - np.diff(steps) @ counts) ** 2).sum(axis=1))
        return np.array(found)

    @property
    def is_independent(self) -> bool:
        return len(self.starts) == len(self.members) + 1

    def draw(self, seed: int, replicate: int) -> UnitArms:
        """One assignment, for `simulate` and for the chances of exposure."""
        draws = random_ranks(
            np.arange(len(self.members) + len(self.starts)), seed, f"deal {replicate}"
        )
        return self._assign(open_uniform(draws))

    def replay(self, seed: int, number: int) -> UnitArms:
        """The same distribution as `draw`, several times as fast.

        `draw` stays, because its random numbers fix the rows that `simulate` gives.
        """
        random = generator(seed, "replay", number)
        if not self.is_independent:
            return self._assign(random.random(len(self.members) + len(self.starts)))
        (borders, arms), points = self._intervals, random.random(len(self.members))
        places: UnitArms = np.sum([points >= border for border in borders], axis=0, dtype=np.int16)
        return places if arms is None else arms[places]

    def _assign(self, draws: Floats) -> UnitArms:
        borders, arms = self._intervals
        places = _assign_in_blocks(self.members, self.starts, borders, draws)
        return places if arms is None else arms[places]

    @property
    def _intervals(self) -> tuple[Floats, UnitArms | None]:
        """Their borders, and their arms, unless the arms simply come in order."""
        return self.ramped or (np.cumsum(self.shares)[:-1], None)


def open_uniform(bits: Ints) -> Floats:
    """Turn random ranks into numbers strictly between 0 and 1, as a normal quantile needs."""
    return ((bits >> 12) + 2**51 + 0.5) / 2**52


def standard_normal(numbers: Ints, seed: int, purpose: str) -> Floats:
    """A draw for each of these nodes or units."""
    return np.asarray(ndtri(open_uniform(random_ranks(numbers, seed, purpose))))


@kernel
def _assign_in_blocks(members: Ints, starts: Ints, upper_ends: Floats, draws: Floats) -> UnitArms:
    """Shuffle each block, and give its units evenly spaced points from a random offset."""
    arms, shuffled = np.empty(len(members), np.int16), members.copy()
    for block in range(len(starts) - 1):
        start, size = starts[block], starts[block + 1] - starts[block]
        offset, arm = draws[len(members) + block], 0
        for place in range(size):
            pick = start + place + int(draws[start + place] * (size - place))
            unit, shuffled[pick] = shuffled[pick], shuffled[start + place]
            while arm < len(upper_ends) and upper_ends[arm] <= (place + offset) / size:
                arm += 1
            arms[unit] = arm
    return arms
