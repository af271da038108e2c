"""The `auto` score: a quadratic in the other scores, fitted to pick out hidden friends.

It is a conditional logit: among a node's shortlisted candidates, each is a hidden friend with a
chance in proportion to exp(score). The fit is convex, so it has one answer and needs no seed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from netexp_spark.egonet import scores
from netexp_spark.egonet.scores import Ranked
from netexp_spark.runtime.arrays import Flags, Floats, Ints, kernel

_RIDGE_ON_FEATURES, _RIDGE_ON_PRODUCTS = 1.0, 30.0
_MOST_STEPS = 30


@dataclass(frozen=True)
class Ranker:
    centres: Floats
    scales: Floats
    weights: Floats  # the features', and then those of each product of two

    def rerank(self, shortlist: Ranked, degrees: Ints, count: int) -> tuple[Ranked, Floats]:
        """The best `count` of each node's shortlist, and their scores."""
        scaled = (features_of(shortlist, degrees) - self.centres) / self.scales
        values = np.where(shortlist.candidates >= 0, _quadratic(scaled, self.weights), -np.inf)
        best = np.arange(len(values))[:, None], np.argsort(-values, kind="stable")[:, :count]
        ranked = Ranked(shortlist.nodes, shortlist.candidates[best], shortlist.sums[best])
        return ranked, values[best]


def features_of(ranked: Ranked, degrees: Ints) -> Floats:
    """The features of each candidate, indexed by node, rank and feature."""
    return _features(ranked.sums, degrees[ranked.nodes], degrees[ranked.candidates])


def fit(features: Floats, is_candidate: Flags, is_friend: Flags) -> Ranker:
    """Fit by Newton's method. Every node given must have a hidden friend among its candidates."""
    centres, spread = features[is_candidate].mean(0), features[is_candidate].std(0)
    scales = np.where(spread > 1e-6, spread, np.inf)  # a constant says nothing
    scaled = (features - centres) / scales
    ones, others = np.triu_indices(len(centres))
    terms = np.concatenate((scaled, scaled[..., ones] * scaled[..., others]), axis=-1)
    ridge = np.repeat([_RIDGE_ON_FEATURES, _RIDGE_ON_PRODUCTS], [len(centres), len(ones)])
    friends, observed = is_friend.sum(1), terms[is_friend].sum(0)

    def loss_and_chances(weights: Floats) -> tuple[float, Floats]:
        values = np.where(is_candidate, terms @ weights, -np.inf)
        totals = logsumexp(values, axis=1)
        loss = friends @ totals - observed @ weights + ridge @ weights**2 / 2
        return loss, np.exp(values - totals[:, None])

    weights = np.zeros(len(ridge))
    for _ in range(_MOST_STEPS):
        loss, chances = loss_and_chances(weights)
        means = np.einsum("nc,nct->nt", chances, terms)
        slope = friends @ means - observed + ridge * weights
        rooted = (terms * np.sqrt(chances * friends[:, None])[..., None]).reshape(-1, len(ridge))
        curvature = rooted.T @ rooted - (means.T * friends) @ means + np.diag(ridge)
        step = np.linalg.solve(curvature, slope)
        if slope @ step < 1e-6:
            break
        while loss_and_chances(weights - step)[0] > loss and np.abs(step).max() > 1e-9:
            step /= 2
        weights = weights - step
    # Rounding drops the last digits, which depend on how many threads did the algebra.
    return Ranker(centres, scales, weights.round(6))


_LOGGED = (
    scores.COMMON,
    scores.ADAMIC_ADAR,
    scores.RESOURCE,
    scores.BLEND,
    scores.CLOSE_TO_NODE,
    scores.CLOSE_TO_CANDIDATE,
    scores.CLOSE_TO_BOTH,
)


@kernel
def _features(sums: Floats, own_degrees: Ints, their_degrees: Ints) -> Floats:
    found = np.zeros((sums.shape[0], sums.shape[1], len(_LOGGED) + 6))
    for row in range(sums.shape[0]):
        own_degree, log_degree = own_degrees[row], np.log(np.float64(own_degrees[row]))
        for rank in range(sums.shape[1]):
            common, theirs = sums[row, rank, scores.COMMON], np.float64(their_degrees[row, rank])
            if common:
                found[row, rank, 0], found[row, rank, 1] = log_degree, np.log(theirs)
                found[row, rank, 2], found[row, rank, 3] = common / own_degree, common / theirs
                found[row, rank, 4] = np.log(sums[row, rank, scores.CIRCLES] + 1)
                found[row, rank, 5] = np.log(sums[row, rank, scores.CIRCLE_DEGREE] + 0.2)
                for at in range(len(_LOGGED)):
                    found[row, rank, 6 + at] = np.log(sums[row, rank, _LOGGED[at]])
    return found


@kernel
def _quadratic(features: Floats, weights: Floats) -> Floats:
    """Evaluate the score in a plain loop, as BLAS rounds differently for each size of batch."""
    rows, ranks, width = features.shape
    values = np.zeros((rows, ranks))
    for row in range(rows):
        for rank in range(ranks):
            at, total = width, 0.0
            for one in range(width):
                factor = weights[one]
                for other in range(one, width):
                    factor += weights[at] * features[row, rank, other]
                    at += 1
                total += factor * features[row, rank, one]
            values[row, rank] = total
    return values
