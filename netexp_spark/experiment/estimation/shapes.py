"""How much of a launch's effect a two-sided experiment sees, if the response is curved.

The estimate is the slope of the outcome on the treated share of a user's items, x. A user whose
items are all in one cluster has an x of 0 or 1, so its slope is the whole effect whatever the
shape. A user who is spread over many stays near the arm's share p, and shows only the slope there.

For a response f with f(0) = 0 and f(1) = 1, a user's slope is Cov(f(x), x) / Var x. We take x to
have the beta distribution with its known mean and variance, which gives that in closed form for
any power of x.
"""

import numpy as np
from scipy.special import gammaln

from netexp_spark.runtime.arrays import Floats

# The shapes that the range allows for, as the coefficient of each power of x.
SHAPES = {
    "the first treated edges count most": {0.25: 1.0},
    "each treated edge counts less than the one before": {0.5: 1.0},
    "the last treated edges count most": {3.0: 1.0},
    "those in the middle count most": {2.0: 3.0, 3.0: -2.0},
}


def sum_seen_shares(inside: Floats, variances: Floats, chances: Floats) -> Floats:
    """For each chance and shape, the users' slopes, added with their shares inside as weights.

    `inside` is the share of each user's items that are in the experiment, and `variances` is
    Var x / (p (1 − p)).
    """
    inside, variances = inside[variances > 0], variances[variances > 0]
    spread = np.maximum(inside**2 / variances - 1, 1e-9)  # the beta distribution's a + b

    def total(power: float, p: float) -> float:
        log_moment = gammaln(p * spread + power) - gammaln(p * spread)
        log_moment -= gammaln(spread + power) - gammaln(spread)
        slopes = np.exp(log_moment) * power * (spread + 1) / ((spread + power) * p)
        return float(slopes @ inside**power)

    powers = {power for shape in SHAPES.values() for power in shape}
    totals = [{power: total(power, p) for power in powers} for p in chances]
    return np.array(
        [
            [
                sum(factor * by_power[power] for power, factor in shape.items())
                for shape in SHAPES.values()
            ]
            for by_power in totals
        ]
    )
