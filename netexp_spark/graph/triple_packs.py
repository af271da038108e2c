"""What a block sends to one task of triple hashing, and joining it all at the other end.

A node's edges are sent as lists, one for each colour of the task's pair. A target is counted from
its colour's first node, and so takes two or three bytes.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netexp_spark.graph.block import Block
from netexp_spark.graph.triples import Triples
from netexp_spark.runtime.arrays import Flags, Ints, distinct, kernel, range_of

Bytes = NDArray[np.uint8]


class Subproblem(NamedTuple):
    """The triangles with their apex in one share of the nodes, and other corners of two colours."""

    low: int
    high: int  # the same colour as `low`, or a later one
    share: int


class Pack(NamedTuple):
    first: int
    rows: Bytes  # a bit for each of the block's nodes, which says whether it is in the pack
    lengths: Ints  # of each list
    targets: Bytes
    keys: Ints


class Division(NamedTuple):
    """Where each colour and each share of the apexes starts, and where the last ones end."""

    colours: Sequence[int]
    shares: Sequence[int]

    def pairs(self) -> Iterator[tuple[int, int]]:
        return combinations_with_replacement(range(len(self.colours) - 1), 2)

    @property
    def width(self) -> int:
        """The bytes of a target."""
        return max(1, -(-int(np.diff(self.colours).max() - 1).bit_length() // 8))


def pack_block(
    oriented: Block, division: Division, *, with_keys: bool = False
) -> Iterator[tuple[Subproblem, Pack]]:
    """The packs of a block whose edges each appear once, at their lower end.

    The nodes of the pair's colours are always sent, with their edges to the pair's other colour.
    Any other edge is sent only if its node is an apex, and has a second edge to close a triangle
    with.
    """
    colours, nodes, width = division.colours, oriented.nodes, division.width

    own_shares = distinct(range_of(nodes, division.shares)).tolist()

    def within(bounds: Sequence[int], index: int) -> Flags:
        return (nodes >= bounds[index]) & (nodes < bounds[index + 1])

    def end_of(colour: int, starts: Ints) -> Ints:
        return _skip_below(oriented.offsets, oriented.neighbours, starts, colours[colour + 1])

    # Each row's targets of one colour are a stretch of its list. These step through the colours.
    low_end = high_end = oriented.offsets[:-1]
    for low, high in division.pairs():
        if low == high:
            low_start, low_end = low_end, (high_end := end_of(low, low_end))
            starts, lengths = low_start[:, None], (low_end - low_start)[:, None]
            could_close, is_resident = lengths[:, 0] > 1, within(colours, low)[:, None]
        else:
            high_start, high_end = high_end, end_of(high, high_end)
            starts = np.column_stack((low_start, high_start))
            lengths = np.column_stack((low_end - low_start, high_end - high_start))
            could_close = (lengths[:, 0] > 0) & (lengths[:, 1] > 0)
            is_resident = np.column_stack((within(colours, high), within(colours, low)))
        bases = np.array([colours[low], colours[high]])
        # A block without nodes of the two colours has something only for its own apexes' shares.
        for share in range(len(division.shares) - 1) if is_resident.any() else own_shares:
            is_sent = is_resident | (could_close & within(division.shares, share))[:, None]
            if len(rows := np.flatnonzero(has_list := is_sent[:, 0] | is_sent[:, -1])):
                sent = (lengths * is_sent).take(rows, axis=0)
                packed = _pack(oriented.neighbours, starts.take(rows, axis=0), sent, bases, width)
                short = sent.ravel().astype(np.min_scalar_type(sent.max()))
                keys = oriented.keys[rows if with_keys else rows[:0]]
                pack = Pack(oriented.first, np.packbits(has_list), short, packed, keys)
                yield Subproblem(low, high, share), pack


def assemble(subproblem: Subproblem, packs: Iterable[Pack], division: Division) -> Triples:
    (low, high, share), packs = subproblem, sorted(packs, key=lambda pack: pack.first)
    nodes = np.concatenate(
        [(p.first + np.flatnonzero(np.unpackbits(p.rows))).astype(np.int32) for p in packs]
    )
    sides, lengths = 1 + (low != high), np.concatenate([pack.lengths for pack in packs])
    offsets = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, dtype=np.int32, out=offsets[1:])
    # Every node of the two colours is here, so each colour is a range of positions.
    bases = np.searchsorted(nodes, [division.colours[low], division.colours[high]])
    packed = np.concatenate([*(pack.targets for pack in packs), np.zeros(4, np.uint8)])
    targets = _unpack(packed, offsets, bases[:sides], division.width)
    first, end = np.searchsorted(nodes, division.shares[share : share + 2]).tolist()
    keys = np.concatenate([pack.keys for pack in packs])
    return Triples(nodes, keys, sides, offsets, targets, (first, end))


@kernel
def _skip_below(offsets: Ints, neighbours: Ints, starts: Ints, bound: int) -> Ints:
    """In each row, the first entry from its start on that is not below the bound."""
    ends = starts.copy()
    for row in range(len(ends)):
        while ends[row] < offsets[row + 1] and neighbours[ends[row]] < bound:
            ends[row] += 1
    return ends


@kernel
def _pack(neighbours: Ints, starts: Ints, lengths: Ints, bases: Ints, width: int) -> Bytes:
    packed, done = np.empty(lengths.sum() * width + 4, np.uint8), 0
    for row in range(len(starts)):
        for side in range(starts.shape[1]):
            for at in range(starts[row, side], starts[row, side] + lengths[row, side]):
                target = neighbours[np.uint64(at)] - bases[side]
                for byte in range(4):  # the next target overwrites the spare ones
                    packed[np.uint64(done + byte)] = target >> 8 * byte & 255
                done += width
    return packed[:done]


@kernel
def _unpack(packed: Bytes, offsets: Ints, bases: Ints, width: int) -> Ints:
    targets, mask = np.empty(offsets[-1], np.int32), (1 << 8 * width) - 1
    for row in range(len(offsets) - 1):
        base = bases[row & len(bases) - 1]
        for at in range(offsets[row], offsets[row + 1]):
            target = 0
            for byte in range(4):
                target |= int(packed[np.uint64(at * width + byte)]) << 8 * byte
            targets[np.uint64(at)] = base + (target & mask)
    return targets
