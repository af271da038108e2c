"""Fitting a power law to a tail, after Clauset, Shalizi and Newman (2009).

The exponent is the discrete maximum-likelihood one, for a law that ends at the largest value seen.
The tail starts where the fit is closest by Kolmogorov and Smirnov's distance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import zeta

from netexp_spark.runtime.arrays import Floats, Ints
from netexp_spark.runtime.tally import Tally

_FEWEST_IN_TAIL, _MOST_STARTS = 50, 60
_LOWEST, _HIGHEST = 1.001, 20.0


@dataclass(frozen=True)
class PowerLawFit:
    exponent: float
    start: int
    distance: float


def fit_tail(tally: Tally) -> PowerLawFit | None:
    """None unless a tail has 50 items, three different values, and spans a factor of four."""
    is_positive = tally.values > 0
    values, counts = tally.values[is_positive][::-1], tally.counts[is_positive][::-1]
    in_tail = np.cumsum(counts[::-1])[::-1]
    starts = np.flatnonzero(((in_tail >= _FEWEST_IN_TAIL) & (4 * values <= tally.largest))[:-2])
    if not len(starts):
        return None
    tried = np.unique(np.geomspace(1, len(starts), _MOST_STARTS).round().astype(np.int64)) - 1
    return min((_fit(values[at:], counts[at:]) for at in tried), key=lambda fit: fit.distance)


def _fit(values: Ints, counts: Ints) -> PowerLawFit:
    shares = counts / counts.sum()

    def mass_from(exponent: float, starts: Ints) -> Floats:
        return zeta(exponent, starts) - zeta(exponent, values[-1] + 1)

    mean_log = shares @ np.log(values)
    exponent = minimize_scalar(
        lambda t: t * mean_log + np.log(mass_from(t, values[0])), bounds=(_LOWEST, _HIGHEST)
    ).x
    above = 1 - np.cumsum(shares)
    seen = np.append(above, above + shares)
    expected = mass_from(exponent, np.append(values + 1, values)) / mass_from(exponent, values[0])
    return PowerLawFit(
        round(float(exponent), 4), int(values[0]), float(np.abs(seen - expected).max())
    )
