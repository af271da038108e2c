"""Sending each row to a chosen partition, which Spark itself can do only from 4.1."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F


def repartition_exactly(frame: DataFrame, part: Column, parts: int) -> DataFrame:
    """Send each row to the partition whose number is in `part`.

    Spark partitions by a hash, so each number is replaced by a key that hashes to that partition.
    """
    keys = F.expr(f"array({', '.join(map(str, keys_for(parts)))})")
    return frame.repartition(parts, F.get(keys, part.cast("int")))


@cache
def keys_for(parts: int) -> list[int]:
    """For each partition, the smallest integer that Spark's hash sends there."""
    tried = parts
    while True:
        tried *= 4
        reached, keys = np.unique(_murmur3(np.arange(tried)) % parts, return_index=True)
        if len(reached) == parts:
            return list(map(int, keys))


def _murmur3(integers: NDArray[np.int64]) -> NDArray[np.int32]:
    """Spark's `hash` of an int. Bucketed tables depend on it, so it never changes."""
    word = np.uint32

    def rotate(bits: NDArray[np.uint32], left: int) -> NDArray[np.uint32]:
        return (bits << word(left)) | (bits >> word(32 - left))

    block = rotate(integers.astype(word) * word(0xCC9E2D51), 15) * word(0x1B873593)
    state = (rotate(block ^ word(42), 13) * word(5) + word(0xE6546B64)) ^ word(4)
    state = (state ^ (state >> word(16))) * word(0x85EBCA6B)
    state = (state ^ (state >> word(13))) * word(0xC2B2AE35)
    return (state ^ (state >> word(16))).view(np.int32)
