"""What can be added to a CKB graph: directions, weights and node attributes."""

import numpy as np
from scipy.special import ndtri

from netexp_spark.engine.shards import Arrays
from netexp_spark.generate.ckb.affiliation import Affiliation
from netexp_spark.generate.ckb.settings import CkbSettings
from netexp_spark.generate.packed import ends_of
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import random_ranks, uniform

_MEAN_WEIGHT_INSIDE = 3.0  # background edges have a mean of 1


def edge_rows(edges: Ints, settings: CkbSettings) -> Arrays:
    src, dst = ends_of(edges)
    if settings.directed:
        mutual = settings.reciprocity
        draws, one_way = (
            uniform(random_ranks(edges >> 1, settings.seed, "direction")),
            (1 - mutual) / 2,
        )
        up, down = draws >= one_way, draws < 1 - one_way
        src, dst = np.append(src[up], dst[down]), np.append(dst[up], src[down])
        edges = np.append(edges[up], edges[down])
    if not settings.weights:
        return {"src": src, "dst": dst}
    lognormal = np.exp(_normal(src << 32 | dst, settings.seed, "weights") - 0.5)
    weights = np.where(edges & 1, _MEAN_WEIGHT_INSIDE, 1.0) * lognormal
    return {"src": src, "dst": dst, "weight": weights}


def attribute_names(settings: CkbSettings) -> list[str]:
    return [f"attribute_{number + 1}" for number in range(settings.attributes)]


def node_rows(ids: Ints, affiliation: Affiliation, settings: CkbSettings) -> Arrays:
    """Attributes are standard normal, and communities explain a set share of their variance."""
    rows: dict[str, Ints | Floats] = {"id": ids}
    if settings.attributes:
        shared = settings.attribute_correlation
        members, communities = affiliation.communities_of(ids)
        for name in attribute_names(settings):
            tastes = _normal(communities, settings.seed, f"{name} of communities")
            mixed = np.bincount(members, tastes) / np.sqrt(np.bincount(members))
            rows[name] = shared**0.5 * mixed + (1 - shared) ** 0.5 * _normal(
                ids, settings.seed, name
            )
    return rows


def _normal(ids: Ints, seed: int, purpose: str) -> Floats:
    return ndtri(uniform(random_ranks(ids, seed, purpose)).clip(min=2.0**-54))
