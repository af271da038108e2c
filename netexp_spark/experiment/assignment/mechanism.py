"""The assignment mechanism, for drawing many assignments as `schemes.py` would with other salts.

A unit is what is randomised, usually a cluster. Every scheme splits blocks of units between the
arms: `bernoulli` has blocks of one unit, and `complete` has a single block.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from netexp_spark.experiment.assignment.arms import Arms, block_size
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

    @classmethod
    def of_blocks(cls, blocks: Ints, arms: Arms) -> "Mechanism":
        """`blocks` names each unit's block."""
        members = np.argsort(blocks, kind="stable")
        starts = np.append(starts_of_runs(blocks[members]), len(blocks))
        return cls(members, starts, np.array(list(arms.values())))

    @classmethod
    def of_scheme(cls, scheme: str, sizes: Ints, arms: Arms, shuffle: int = 0) -> "Mechanism":
        """`shuffle` picks one of the ways to put units of equal size into blocks."""
        size = {"bernoulli": 1, "complete": len(sizes), "blocked": block_size(arms)}[scheme]
        members = np.lexsort((random_ranks(np.arange(len(sizes)), shuffle, "blocks"), -sizes))
        starts = np.append(np.arange(0, len(sizes), size), len(sizes))
        return cls(members, starts, np.array(list(arms.values())))

    def with_ties_merged(self, sizes: Ints) -> "Mechanism":
        """Merge the blocks that differ only by how units of equal size happened to be ordered.

        A fixed outcome, such as a baseline, fits some of those orders better than others by chance.
        Drawing from the merged blocks averages over them.
        """
        if self.is_independent:
            return self
        inner = self.starts[1:-1]
        is_border = sizes[self.members[inner - 1]] != sizes[self.members[inner]]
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
        excess = np.outer(sizes, self.shares) % 1
        count_variance = (excess * (1 - excess)).sum(axis=1) / (self.shares @ (1 - self.shares))
        correlations: Floats = (count_variance - sizes) / np.maximum(1, sizes * (sizes - 1))
        return correlations[size_of]

    @property
    def is_independent(self) -> bool:
        return len(self.starts) == len(self.members) + 1

    def draw(self, seed: int, replicate: int) -> UnitArms:
        """One assignment, for `simulate` and for the chances of exposure."""
        draws = random_ranks(
            np.arange(len(self.members) + len(self.starts)), seed, f"deal {replicate}"
        )
        return _assign_in_blocks(
            self.members, self.starts, np.cumsum(self.shares)[:-1], open_uniform(draws)
        )

    def replay(self, seed: int, number: int) -> UnitArms:
        """The same distribution as `draw`, several times as fast.

        `draw` stays, because its random numbers fix the rows that `simulate` gives.
        """
        random, upper_ends = generator(seed, "replay", number), np.cumsum(self.shares)[:-1]
        if not self.is_independent:
            draws = random.random(len(self.members) + len(self.starts))
            return _assign_in_blocks(self.members, self.starts, upper_ends, draws)
        points = random.random(len(self.members))
        return np.sum([points >= end for end in upper_ends], axis=0, dtype=np.int16)


def open_uniform(bits: Ints) -> Floats:
    """Turn random ranks into numbers strictly between 0 and 1, as a normal quantile needs."""
    return ((bits >> 12) + 2**51 + 0.5) / 2**52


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
