"""How unlikely a sum over the units is, when each unit is in an arm or not by an independent draw.

The sum is Σ a (z − p), for units with the weight a and the chance p. Its normal approximation
raises false alarms where a few units carry most of it, above all for a small arm: one heavy user
lands in an arm of 5% once in twenty times, and is then 4.4 standard deviations out. So the normal
score is lowered to the signed root of the saddlepoint approximation, √(2 max (t·sum − K(t))), where
K is the sum's exact cumulant generating function (Lugannani and Rice 1980).
"""

import math

import numpy as np
from scipy.special import ndtr

from netexp_spark.runtime.arrays import Floats

SURPRISING_SCORE = 2.3  # below this no check fails, so the normal score is left as it is
_SHARES_OF_NORMAL_TILT = 2.0 ** -np.arange(0, 8, 0.5)


def tilts_to_try(total: float, variance: float) -> Floats:
    """Values of t. The first is the best for a normal sum, and a heavier tail needs a smaller."""
    return total / variance * _SHARES_OF_NORMAL_TILT


def cumulants(
    tilts: Floats, weights: Floats, chances: Floats | float, counts: Floats | float = 1
) -> Floats:
    """K at each tilt. `counts` says how many units there are with each weight and chance."""
    with np.errstate(divide="ignore"):  # a chance of 0 or 1 adds nothing
        drawn, not_drawn = np.log(chances), np.log1p(-np.asarray(chances))
    terms = (np.logaddexp(drawn + t * weights, not_drawn) - t * weights * chances for t in tilts)
    return np.array([np.sum(counts * term) for term in terms])


def p_value_of(total: float, variance: float, found: Floats | None = None) -> float:
    """Two-sided. `found` has the cumulants at `tilts_to_try`, if the normal score is surprising."""
    score = abs(total) / math.sqrt(variance)
    if found is not None:
        exponent = float((tilts_to_try(total, variance) * total - found).max())
        score = min(score, math.sqrt(2 * max(0.0, exponent)))
    return float(2 * ndtr(-score))
