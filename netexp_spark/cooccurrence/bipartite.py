"""A bipartite graph as compact arrays. Items are the side whose pairs are assessed."""

from dataclasses import dataclass

import numpy as np

from netexp_spark.runtime.arrays import Ints, distinct, offsets_of


@dataclass(frozen=True)
class Lists:
    """Each node of one side, with its neighbours in rising order."""

    offsets: Ints
    ends: Ints

    @classmethod
    def of(cls, owners: Ints, ends: Ints) -> "Lists":
        edges = distinct(owners.astype(np.int64) << 32 | ends)
        return cls(offsets_of(np.bincount(edges >> 32)), (edges & 0xFFFFFFFF).astype(np.int32))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def degrees(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self), dtype=np.int32), self.degrees)


@dataclass(frozen=True)
class Bipartite:
    items: Lists
    users: Lists

    @classmethod
    def of(cls, items: Ints, users: Ints) -> "Bipartite":
        """From the two ends of each edge, numbered from 0 on each side. Repeats count once."""
        return cls(Lists.of(items, users), Lists.of(users, items))

    @property
    def edges(self) -> int:
        return len(self.items.ends)

    @property
    def possible_pairs(self) -> int:
        return len(self.items) * (len(self.items) - 1) // 2
