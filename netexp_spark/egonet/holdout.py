"""Hiding edges, to fit `auto` on some and to judge every score on others. Imports no Spark."""

from collections.abc import Iterator

import numpy as np

from netexp_spark.egonet.friend_lists import FriendLists
from netexp_spark.egonet.ranker import Ranker, features_of
from netexp_spark.egonet.scores import ADAMIC_ADAR, SHORTLIST, Ranked, best_candidates
from netexp_spark.egonet.settings import SCORES
from netexp_spark.graph.block import Block
from netexp_spark.runtime.arrays import Flags, Floats, Ints
from netexp_spark.runtime.hashing import random_ranks, uniform

SHORTLIST_LENGTH = 50
FALLBACK = SCORES[ADAMIC_ADAR]

# A ranking is one of the scores, as its column in the candidates' sums, or a fitted combination.
Ranking = int | Ranker
Examples = tuple[Floats, Flags, Flags]  # the arguments of `ranker.fit`


def is_hidden(block: Block, share: float, seed: int, purpose: str) -> Flags:
    """Mark a random share of the edges, alike at both their ends."""
    ends = block.sources.astype(np.int64), block.neighbours.astype(np.int64)
    return uniform(random_ranks(np.minimum(*ends) << 32 | np.maximum(*ends), seed, purpose)) < share


def top_candidates(
    received: FriendLists, ranking: Ranking, top: int
) -> Iterator[tuple[Ranked, Floats]]:
    """Batches of nodes with their best candidates, and the scores of those."""
    if isinstance(ranking, Ranker):
        for [shortlist] in best_candidates(received, [SHORTLIST], max(SHORTLIST_LENGTH, 2 * top)):
            yield ranking.rerank(shortlist, received.degrees, top)
    else:
        for [ranked] in best_candidates(received, [ranking], top):
            yield ranked, ranked.sums[..., ranking]


def examples_in(received: FriendLists, hidden: Block) -> Iterator[Examples]:
    """Examples to fit `auto` on: the shortlists that hold a hidden friend, padded to one length."""
    for [shortlist] in best_candidates(received, [SHORTLIST], SHORTLIST_LENGTH):
        is_friend = _is_among(received, shortlist, hidden)
        useful = np.flatnonzero(is_friend.any(1))
        ranked = Ranked(
            shortlist.nodes[useful], shortlist.candidates[useful], shortlist.sums[useful]
        )
        padding = (0, 0), (0, SHORTLIST_LENGTH - is_friend.shape[1])
        yield (
            np.pad(features_of(ranked, received.degrees), (*padding, (0, 0))),
            np.pad(ranked.candidates >= 0, padding),
            np.pad(is_friend[useful], padding),
        )


def hits_in(received: FriendLists, hidden: Block, auto: Ranking, top: int) -> Ints:
    """How many hidden friends each of the scores suggests. The last count is for `auto`."""
    hits = np.zeros(len(SCORES) + 1, np.int64)
    for batch in best_candidates(received, range(len(SCORES)), top):
        hits[:-1] += [_is_among(received, ranked, hidden).sum() for ranked in batch]
    for ranked, _ in top_candidates(received, auto, top):
        hits[-1] += _is_among(received, ranked, hidden).sum()
    return hits


def _is_among(received: FriendLists, ranked: Ranked, hidden: Block) -> Flags:
    pairs = (
        received.nodes[ranked.nodes, None].astype(np.int64) << 32
        | received.nodes[ranked.candidates]
    )
    rising = np.append(hidden.sources.astype(np.int64) << 32 | hidden.neighbours, 2**62)
    return (rising[np.searchsorted(rising, pairs)] == pairs) & (ranked.candidates >= 0)
