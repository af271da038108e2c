"""Hashes and random numbers that are compiled into a kernel's own loop, from SplitMix64.

numba's cache does not notice a change to this file. Any change would also change results.
"""

import numpy as np
from numba.extending import register_jitable

from netexp_spark.runtime.arrays import Ints


@register_jitable
def hash31(value: int) -> int:
    """A hash of 31 bits."""
    bits = np.uint64(value) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(bits >> np.uint64(33)))


@register_jitable
def random_below(bound: int, state: Ints) -> int:
    """A whole number from 0 up to `bound`. `state` holds one integer, which is advanced."""
    state[0] += -0x61C8864680B583EB
    bits = np.uint64(state[0])
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((bits ^ bits >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53 * bound)


@register_jitable
def uniform_of(value: int, key: int) -> float:
    """`hashing.open_uniform` of one value, where `key` is the `stream_key` of seed and purpose."""
    rank = np.int64(_scramble(_scramble(np.uint64(value)) ^ np.uint64(key)))
    return float(((rank >> 12) + 2**51 + 0.5) / 2**52)


@register_jitable
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(32)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(32)
