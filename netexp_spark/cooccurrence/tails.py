"""A fitted law for a pair's co-occurrence, which reaches p-values that counting cannot.

For two items of degrees a and b, the null is close to Fisher's noncentral hypergeometric law,

    P(t) ∝ ω^t / (t! (a − t)! (b − t)! Γ(M + t + 1))

We choose ω and M to give it the sampled mean and variance. A large M gives the widest law of the
family, which is used if the samples are wider still.

The kernels measure M by the narrowness y = 1 / (M + 1 + ⌊mean⌋). It runs from 0 for the widest law
to infinity for a law on two values, and 1 / variance is nearly linear in it.
"""

from typing import NamedTuple

import numpy as np

from netexp_spark.runtime.arrays import Floats, Ints, kernel

_NEGLIGIBLE = 1e-17  # a term, as a share of the one that it is added to
_TOLERANCE, _MOST_STEPS, _NARROWEST = 1e-9, 60, 1e6


class Moments(NamedTuple):
    """What is known of the null, for each of some pairs of degrees."""

    a: Ints  # the lower degree
    b: Ints
    means: Floats
    variances: Floats

    @classmethod
    def of(cls, a: Ints, b: Ints, sums: Ints, draws: Ints) -> "Moments":
        """`sums` has the total of each pair's draws, and of their squares.

        A rare value that was never drawn must not become impossible. So the moments are raised by
        about what one more draw of such a value would add.
        """
        means, squares = sums.T / draws
        variances = (squares - means**2).clip(min=0) * draws / np.maximum(1, draws - 1)
        return cls(np.minimum(a, b), np.maximum(a, b), means + 1 / draws, variances + 4 / draws)


def log_tails(moments: Moments, starts: Ints, values: Ints) -> Floats:
    """The natural logarithm of the chance of at least each value. NaN where no law fits the mean.

    The values of the n-th pair of degrees are from `starts[n]` up to `starts[n + 1]`, and rise.
    """
    a, b, means, variances = moments
    return _log_tails(
        Moments(a.astype(np.int64), b.astype(np.int64), means, variances),
        starts,
        values.astype(np.int64),
    )


class _Law(NamedTuple):
    a: int
    b: int
    centre: int  # ⌊mean⌋
    odds: float  # stands for ω
    narrowness: float


@kernel
def _log_tails(moments: Moments, starts: Ints, values: Ints) -> Floats:
    found = np.full(len(values), np.nan)
    terms = np.empty(moments.a.max() + 1 if len(moments.a) else 0)
    for at in range(len(moments.a)):
        if moments.means[at] < moments.a[at]:
            law = _fit(moments.a[at], moments.b[at], moments.means[at], moments.variances[at])
            span = slice(starts[at], starts[at + 1])
            _sum_tails(law, values[span], terms, found[span])
    return found


@kernel
def _ratio(law: _Law, t: int) -> float:
    """P(t + 1) / P(t). It is not positive where P(t) is 0."""
    below = (t + 1) * (1 + (t - law.centre) * law.narrowness)
    return law.odds * (law.a - t) * (law.b - t) / below if below > 0 else 0.0


@kernel
def _spread(law: _Law) -> tuple[float, float, float]:
    """The law's total weight if P(centre) weighs 1, its mean and its variance."""
    total, first, second = 1.0, 0.0, 0.0
    for step in (1, -1):
        t, weight = law.centre, 1.0
        while 0 <= t + step <= law.a and weight > _NEGLIGIBLE * total:
            ratio = _ratio(law, min(t, t + step))
            if ratio <= 0:
                break
            t, weight = t + step, weight * ratio if step > 0 else weight / ratio
            total += weight
            first += weight * (t - law.centre)
            second += weight * (t - law.centre) ** 2
    return total, law.centre + first / total, second / total - (first / total) ** 2


@kernel
def _with_mean(a: int, b: int, mean: float, narrowness: float) -> tuple[_Law, float]:
    """The law with this mean, and its variance, by Newton's method on log ω."""
    centre = int(mean)
    # The ratio of neighbouring terms is about 1 at the mean.
    odds = mean * (1 + (mean - centre) * narrowness) / ((a - mean) * (b - mean))
    odds = odds if narrowness < 1 else (centre + 1) / ((a - centre) * (b - centre))
    for _ in range(_MOST_STEPS):
        law = _Law(a, b, centre, odds, narrowness)
        _, found, variance = _spread(law)
        step = (mean - found) / max(variance, 1e-300)
        if abs(step) < _TOLERANCE:
            break
        odds *= np.exp(max(-2.0, min(2.0, step)))
    return law, variance


@kernel
def _fit(a: int, b: int, mean: float, variance: float) -> _Law:
    """Find the narrowness by false position, in its Illinois form."""
    law, found = _with_mean(a, b, mean, 0.0)
    low, low_miss = 0.0, 1 / found - 1 / variance
    if low_miss >= 0:
        return law
    high, high_miss = low, low_miss
    while high_miss < 0:
        if high > _NARROWEST:
            return law
        low, low_miss, high = high, high_miss, max(2 * high, -high_miss)
        law, found = _with_mean(a, b, mean, high)
        high_miss = 1 / found - 1 / variance
    for _ in range(_MOST_STEPS):
        if abs(high_miss) * variance < _TOLERANCE:
            break
        between = (low * high_miss - high * low_miss) / (high_miss - low_miss)
        law, found = _with_mean(a, b, mean, between)
        miss = 1 / found - 1 / variance
        low, low_miss = (high, high_miss) if miss * high_miss < 0 else (low, low_miss / 2)
        high, high_miss = between, miss
    return law


@kernel
def _sum_tails(law: _Law, values: Ints, terms: Floats, found: Floats) -> None:
    """Fill `found`. The terms are kept as logarithms, and added from the smallest up."""
    first, last, highest = law.centre, law.centre, max(law.centre, values[-1])
    terms[first] = -np.log(_spread(law)[0])
    while first > values[0] and _ratio(law, first - 1) > 0:
        terms[first - 1] = terms[first] - np.log(_ratio(law, first - 1))
        first -= 1
    while last < law.a and (last < highest or terms[last] > terms[highest] + np.log(_NEGLIGIBLE)):
        terms[last + 1] = terms[last] + np.log(_ratio(law, last))
        last += 1
    for t in range(last - 1, first - 1, -1):
        terms[t] = np.logaddexp(terms[t], terms[t + 1])
    for at in range(len(values)):
        found[at] = min(0.0, terms[max(first, values[at])])
