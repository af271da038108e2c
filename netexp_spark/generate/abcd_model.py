"""ABCD, the model of Kamiński, Prałat and Théberge, for a partition with given degrees.

The graph is the union of a random graph in each community and a background graph on all nodes,
which takes the share ξ of each degree.

To wire the background in parallel, the nodes are cut into districts of whole communities. Each
deals its background stubs out to the pairs of districts. No two pairs can make the same edge, so
each is wired and repaired alone. This module needs no engine.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netexp_spark.generate.packed import packed
from netexp_spark.generate.seating import Seating, shared_out
from netexp_spark.generate.wiring import wire_across, wire_groups
from netexp_spark.runtime.arrays import Flags, Ints, offsets_of, spans, starts_of_runs
from netexp_spark.runtime.hashing import generator

STUBS_PER_DISTRICT, _MOST_DISTRICTS = 2_000_000, 2000
_NO_PAIRS = np.empty((0, 2), np.int32)


@dataclass(frozen=True)
class District:
    """After its communities are wired. Edges and stubs name nodes by their position in `ids`."""

    number: int
    ids: Ints
    communities: Ints  # from 1, and 0 for an outlier
    edges: Ints  # rows of two ends
    stubs: Ints  # for the background, in a random order


@dataclass(frozen=True)
class Model:
    seating: Seating
    xi: float
    is_local: bool = False  # ξ is then each community's own mixing
    is_chung_lu: bool = False

    def district_bounds(self) -> list[int]:
        """In seats."""
        seating, sizes = self.seating, self.seating.sizes
        volumes = seating.volume_before(seating.tiers) + seating.tiers
        count = min(_MOST_DISTRICTS, math.ceil(volumes[-1] / STUBS_PER_DISTRICT))
        even = np.interp(np.linspace(0, volumes[-1], count + 1), volumes, seating.tiers)
        cuts = even.round().astype(np.int64)
        is_inside = cuts < sizes.total
        cuts[is_inside] = sizes.first_slot(sizes.owner_of(cuts[is_inside]))
        return np.unique(cuts).tolist()

    def members(self, first: int, end: int) -> tuple[Ints, Ints]:
        """The ids on a range of seats, and their communities."""
        seats, sizes = np.arange(first, end), self.seating.sizes
        communities = np.zeros(len(seats), np.int32)
        communities[seats < sizes.total] = sizes.owner_of(seats[seats < sizes.total]) + 1
        ids = self.seating.ids_at(seats)
        if self.xi == 0:
            _even_out(ids, self.seating.degrees.value_at(ids - 1), communities)
        return ids, communities

    def district(self, number: int, first: int, end: int) -> District:
        random = generator(self.seating.seed, "communities", number)
        ids, communities = self.members(first, end)
        degrees = self.seating.degrees.value_at(ids - 1)
        bounds = np.append(starts_of_runs(communities), len(ids))
        inner = self._inner_degrees(degrees, communities > 0, bounds, random)
        positions = np.arange(len(ids), dtype=np.int32)
        stubs, offsets = np.repeat(positions, inner), offsets_of(inner)[bounds]
        outer = np.repeat(positions, degrees - inner)
        if self.is_chung_lu:
            stubs = _redrawn(stubs, offsets, random)
            outer = _redrawn(outer, np.array([0, len(outer)]), random)
        ends = wire_groups(stubs, offsets, _NO_PAIRS, random)
        unplaced = spans(ends, offsets[1:] - ends)
        background = random.permutation(np.append(outer, stubs[unplaced]))
        return District(
            number, ids, communities, np.delete(stubs, unplaced).reshape(-1, 2), background
        )

    def _inner_degrees(
        self, degrees: Ints, is_member: Flags, bounds: Ints, random: np.random.Generator
    ) -> Ints:
        sizes, starts = np.diff(bounds), bounds[:-1]
        xi = np.full(len(sizes), self.xi)
        if self.is_local:
            others = 1 - np.add.reduceat(degrees, starts) / max(1, self.seating.degrees.total)
            xi = np.minimum(1, xi / others.clip(min=1e-9))
        most = np.minimum(degrees, np.repeat(sizes - 1, sizes)) * is_member
        rounded = (1 - np.repeat(xi, sizes)) * degrees + random.random(len(degrees))
        inner = np.minimum(rounded.astype(np.int64), most)
        # A community's heaviest node makes its sum even.
        odd = np.flatnonzero(np.add.reduceat(inner, starts) % 2)
        ranked = np.maximum.reduceat(inner << 32 | np.arange(len(inner)), starts)
        heaviest = ranked[odd] & 0xFFFFFFFF
        may_rise = (inner[heaviest] < most[heaviest]) & (random.random(len(odd)) < 0.5)
        inner[heaviest] += np.where(may_rise, 1, -1)
        return inner


def deal(stubs: Ints, seed: int) -> Ints:
    """From each district's number of background stubs, how many it gives to each district."""
    random, left = generator(seed, "deal"), stubs.astype(np.int64)
    dealt = np.zeros((len(left), len(left)), np.int64)
    for one in range(len(left)):
        own, later = int(left[one]), int(left[one + 1 :].sum())
        kept = max(own * own // max(1, own + later), own - later)
        dealt[one, one] = kept = kept + kept % 2 if kept < own else kept - kept % 2
        shares = shared_out(own - kept, left[one + 1 :], random)
        dealt[one, one + 1 :] = dealt[one + 1 :, one] = shares
        left[one + 1 :] -= shares
    return dealt


def stubs_sent(district: District, dealt: Ints) -> Iterator[tuple[int, tuple[int, Ints]]]:
    """`dealt` is the district's row. Of two districts, one wires the edges between them."""
    for other, stubs in enumerate(np.split(district.stubs, np.cumsum(dealt))[:-1]):
        is_theirs = (other < district.number) == (other + district.number) % 2
        if other != district.number and is_theirs and len(stubs):
            yield other, (district.number, district.ids[stubs])


def edges_of(district: District, dealt: Ints, received: list[tuple[int, Ints]], seed: int) -> Ints:
    random, ids = generator(seed, "background", district.number), district.ids
    hands = np.split(district.stubs, np.cumsum(dealt))
    own = hands[district.number].copy()
    has_stub = np.zeros(len(ids), np.bool_)
    has_stub[own] = True
    taken = district.edges[has_stub[district.edges[:, 0]] & has_stub[district.edges[:, 1]]]
    [end] = wire_groups(own, np.array([0, len(own)]), taken, random)
    ones, others = own[:end:2], own[1:end:2]
    homes = district.communities[ones]
    pieces = [
        packed(ids[district.edges[:, 0]], ids[district.edges[:, 1]], True),
        packed(ids[ones], ids[others], (homes == district.communities[others]) & (homes > 0)),
    ]
    for sender, theirs in sorted(received, key=lambda message: message[0]):
        ends = wire_across(ids[hands[sender]], theirs.copy(), random)
        pieces.append(packed(ends[::2], ends[1::2], False))
    return np.sort(np.concatenate(pieces))


def _even_out(ids: Ints, degrees: Ints, communities: Ints) -> None:
    """With no background, an odd sum of degrees would force an edge out. Two such swap a node."""
    bounds = np.append(starts_of_runs(communities), len(ids))
    odd = np.flatnonzero(np.add.reduceat(degrees, bounds[:-1]) % 2 * communities[bounds[:-1]])
    for one, other in zip(odd[::2], odd[1::2], strict=False):
        seat = bounds[one] + np.argmin(degrees[bounds[one] : bounds[one + 1]])
        seats = np.arange(bounds[other], bounds[other + 1])
        seats = seats[(degrees[seats] + degrees[seat]) % 2 == 1]
        if len(seats):
            swapped = [seat, seats[np.argmin(degrees[seats])]]
            ids[swapped] = ids[swapped[::-1]]


def _redrawn(stubs: Ints, offsets: Ints, random: np.random.Generator) -> Ints:
    """As many in each group, drawn in proportion to degree."""
    lengths = np.diff(offsets)
    places = random.random(len(stubs)) * np.repeat(lengths, lengths)
    return stubs[np.repeat(offsets[:-1], lengths) + places.astype(np.int64)]
