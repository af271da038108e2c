"""A keyed random permutation that any task can evaluate at any point, with no table and no sort.

It is a Feistel network over the next power of two. A result beyond the end goes through again.
"""

import numpy as np

from netexp_spark.runtime.arrays import Ints, kernel
from netexp_spark.runtime.hashing import stream_key

_ROUNDS = 6


def permute(places: Ints, size: int, seed: int, purpose: str, *, inverse: bool = False) -> Ints:
    """Where each of some places from 0 up to `size` goes."""
    bits, key = max(2, (int(size) - 1).bit_length()), stream_key(seed, purpose) % 2**64
    return _walk(places.astype(np.int64), size, bits, np.uint64(key), inverse)


@kernel
def _walk(places: Ints, size: int, bits: int, key: np.uint64, inverse: bool) -> Ints:
    low_bits = bits // 2
    low_mask, high_mask = (1 << low_bits) - 1, (1 << bits - low_bits) - 1
    for at in range(len(places)):
        place = places[at]
        while True:  # the cycle comes back to its start at the latest
            high, low = place >> low_bits, place & low_mask
            for step in range(_ROUNDS):
                number = _ROUNDS - 1 - step if inverse else step
                if number % 2:
                    low ^= _round_function(high, number, key) & low_mask
                else:
                    high ^= _round_function(low, number, key) & high_mask
            place = high << low_bits | low
            if place < size:
                break
        places[at] = place
    return places


@kernel
def _round_function(half: int, number: int, key: np.uint64) -> np.int64:
    bits = (np.uint64(half * _ROUNDS + number) ^ key) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits >> np.uint64(32))
