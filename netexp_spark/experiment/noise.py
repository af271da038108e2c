"""Made-up noise for each node, for `design` and `simulate`."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import open_uniform


def standard_normal(numbers: Ints, seed: int, purpose: str) -> Floats:
    """A draw for each of these nodes or units."""
    return np.asarray(ndtri(open_uniform(numbers, seed, purpose)))


def mix(part: Floats, rest: Floats, correlation: float) -> Floats:
    """From two independent standard normals, a third that has this correlation with `part`."""
    return correlation * part + math.sqrt(1 - correlation**2) * rest


def draw_noise(nodes: Ints, memberships: csr_array, icc: float, seed: int, number: int) -> Floats:
    """Standard normal noise, of which nodes have the share `icc` in common within a unit.

    `memberships` is nodes × units, as `populations.memberships_of` gives it.
    """
    noise = standard_normal(nodes, seed, f"noise {number}")
    if not icc:
        return noise
    by_unit = standard_normal(np.arange(memberships.shape[1]), seed, f"cluster effect {number}")
    return mix(memberships @ by_unit / np.sqrt(memberships.power(2).sum(axis=1)), noise, icc**0.5)
