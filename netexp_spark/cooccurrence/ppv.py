"""PPV_k, which judges a ranking against k pairs that are known to be true.

Take the pairs that have a node in some true pair. PPV_k is the share of the first k that are true.
"""

from collections.abc import Mapping

import numpy as np

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.observed import Pairs
from netexp_spark.cooccurrence.pooling import Bins
from netexp_spark.cooccurrence.scores import PairScores
from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.hashing import scramble

Leaders = Mapping[str, tuple[Floats, Ints]]  # for each ranking, the best strengths and their pairs


def pack_pairs(a: Ints, b: Ints) -> Ints:
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def leaders_in(
    pairs: Pairs, truth: Ints, graph: Bipartite, bins: Bins, scores: PairScores
) -> Leaders:
    is_named = np.zeros(len(graph.items), np.bool_)
    is_named[truth >> 32] = is_named[truth & 0xFFFFFFFF] = True
    pairs = pairs.at(is_named[pairs.a] | is_named[pairs.b])
    rows, degrees = scores.rows[bins.of(pairs)], graph.items.degrees
    strengths = {
        "fdsm": -scores.ranks[rows],
        "z": np.nan_to_num(scores.z[rows]),
        "leverage": pairs.observed - scores.expected[rows],
        "jaccard": pairs.observed / (degrees[pairs.a] + degrees[pairs.b] - pairs.observed),
        "cooccurrence": pairs.observed,
    }
    keys = pack_pairs(pairs.a, pairs.b)
    return {
        name: _best(strength.astype(np.float64), keys, len(truth))
        for name, strength in strengths.items()
    }


def merge_leaders(one: Leaders, other: Leaders, k: int) -> Leaders:
    return {
        name: _best(np.append(strengths, other[name][0]), np.append(keys, other[name][1]), k)
        for name, (strengths, keys) in one.items()
    }


def ppv_of(leaders: Leaders, truth: Ints) -> dict[str, float]:
    return {
        name: int(np.isin(keys, truth).sum()) / len(truth) for name, (_, keys) in leaders.items()
    }


def _best(strengths: Floats, keys: Ints, k: int) -> tuple[Floats, Ints]:
    """The k strongest. Ties go by a hash, because true pairs often have neighbouring ids."""
    if len(keys) > k:
        near = strengths >= np.partition(strengths, -k)[-k]
        strengths, keys = strengths[near], keys[near]
    best = np.lexsort((scramble(keys), -strengths))[:k]
    return strengths[best], keys[best]
