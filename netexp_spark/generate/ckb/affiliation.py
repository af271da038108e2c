"""Who is in which of CKB's communities: a bipartite configuration model that needs no shuffle.

Memberships and sizes are drawn as tallies. Keyed permutations then match stubs to slots and ranks
to ids, so any task can list any community's members, or any node's communities, by arithmetic.
"""

from dataclasses import dataclass

import numpy as np

from netexp_spark.generate.ckb.settings import CkbSettings
from netexp_spark.generate.permutation import permute
from netexp_spark.generate.power_law import PowerLaw
from netexp_spark.runtime.arrays import Ints, distinct, offsets_of, spans
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import generator, random_ranks
from netexp_spark.runtime.tally import Tally


@dataclass(frozen=True)
class Affiliation:
    """Ids count from 1. Communities are ranked from 0, by falling size before repeats merge."""

    memberships: Tally
    sizes: Tally
    seed: int

    @classmethod
    def draw(cls, settings: CkbSettings) -> "Affiliation":
        s, random = settings, generator(settings.seed, "affiliation")
        sizes = PowerLaw(s.size_exponent, s.min_community, s.max_community)

        def fitting(total: int) -> int:
            return max(total, -(-total // sizes.high) * sizes.low)

        law = PowerLaw(s.membership_exponent, s.min_memberships, s.max_memberships)
        memberships = law.draw(s.size, random, fitting)
        if not sizes.can_sum_to(memberships.total):
            raise InputError(
                f"{memberships.total:,} memberships cannot fill communities of {sizes.low:,} to "
                f"{sizes.high:,} nodes exactly. Widen those bounds, or raise --max-memberships."
            )
        return cls(memberships, sizes.draw_summing_to(memberships.total, random), s.seed)

    def members(self, first: int, end: int) -> tuple[Ints, Ints]:
        """Where each community of a range starts, and their members in a random order."""
        bounds = self.sizes.first_slot(np.arange(first, end + 1))
        stubs = permute(np.arange(bounds[0], bounds[-1]), self.sizes.total, self.seed, "matching")
        ids = permute(self.memberships.owner_of(stubs), len(self.memberships), self.seed, "ids") + 1
        pairs = distinct(np.repeat(np.arange(end - first), np.diff(bounds)) << 32 | ids)
        # In the order of their ids, the same nodes would be planted together in every community.
        shuffled = (
            pairs & ~0xFFFFFFFF
            | random_ranks(pairs + (first << 32), self.seed, "order") & 0xFFFFFFFF
        )
        pairs = pairs[np.argsort(shuffled, kind="stable")]
        sizes = np.bincount(pairs >> 32, minlength=end - first)
        return offsets_of(sizes), (pairs & 0xFFFFFFFF).astype(np.int32)

    def communities_of(self, ids: Ints) -> tuple[Ints, Ints]:
        """Each membership of some nodes, as a position in `ids` and a community."""
        ranks = permute(ids - 1, len(self.memberships), self.seed, "ids", inverse=True)
        counts = self.memberships.value_at(ranks)
        stubs = spans(self.memberships.first_slot(ranks), counts)
        slots = permute(stubs, self.sizes.total, self.seed, "matching", inverse=True)
        count = len(self.sizes)
        pairs = distinct(
            np.repeat(np.arange(len(ids)), counts) * count + self.sizes.owner_of(slots)
        )
        return pairs // count, pairs % count
