"""Randomness by hashing (seed, logical id), so that a retried or moved task gives the same rows.

Each use names its `purpose`, which is hashed too. So rewording one changes the results.
"""

import hashlib

import numpy as np

from netexp_spark.runtime.arrays import Floats, Ints

_MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)  # those of SplitMix64
_INVERSES = tuple(pow(multiplier, -1, 2**64) for multiplier in reversed(_MULTIPLIERS))


def scramble(values: Ints) -> Ints:
    """Map 64-bit integers one-to-one onto integers that look random."""
    return _mix(values, _MULTIPLIERS)


def unscramble(values: Ints) -> Ints:
    return _mix(values, _INVERSES)


def random_ranks(values: Ints, seed: int, purpose: str) -> Ints:
    """A random 64-bit integer for each value. Different values never tie.

    Other seeds, and other purposes under one seed, give unrelated results.
    """
    return scramble(scramble(values) ^ np.int64(stream_key(seed, purpose)))


def uniform(ranks: Ints) -> Floats:
    """Turn random ranks into numbers from 0 up to 1."""
    return (ranks.view(np.uint64) >> np.uint64(11)) * 2.0**-53


def open_uniform(values: Ints, seed: int, purpose: str) -> Floats:
    """A random number for each value that is never 0 or 1, as a normal quantile needs."""
    return ((random_ranks(values, seed, purpose) >> 12) + 2**51 + 0.5) / 2**52


def generator(seed: int, purpose: str, *logical_ids: int) -> np.random.Generator:
    """A stream of random numbers for one logical piece of work. Kernels can draw from it too."""
    return np.random.Generator(np.random.PCG64([stream_key(seed, purpose) % 2**64, *logical_ids]))


def stream_key(seed: int, purpose: str) -> int:
    """A 64-bit integer that stands for one use of the seed."""
    digest = hashlib.sha256(f"{purpose}:{seed}".encode()).digest()
    return int.from_bytes(digest[:8], "big", signed=True)


def _mix(values: Ints, multipliers: tuple[int, ...]) -> Ints:
    # Folding the upper half into the lower is its own inverse.
    bits = values.astype(np.int64).view(np.uint64)
    for multiplier in multipliers:
        bits ^= bits >> np.uint64(32)
        bits *= np.uint64(multiplier)
    bits ^= bits >> np.uint64(32)
    return bits.view(np.int64)
