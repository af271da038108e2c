"""Telling a real number from rounding error, so that rounding never becomes a finding.

Outcomes are centred before they are fitted. Two arms of zeros then differ by about 1e-17, with a
standard error that is smaller still, and their ratio would pass any test.
"""

import numpy as np

from netexp_spark.runtime.arrays import Floats

_OF_A_FIT, _OF_A_SUM, _OF_A_FLOAT = 1e-10, 1e-13, 1e-15


def resolution_of(mean_squares: Floats, shift: Floats, precision: float = _OF_A_FIT) -> Floats:
    """What rounding may leave in a fit to outcomes with these mean squares about `shift`."""
    return precision * np.sqrt(mean_squares) + _OF_A_FLOAT * abs(shift)


def drop_rounding(values: Floats, resolution: Floats | float) -> Floats:
    return np.where(abs(values) <= resolution, 0.0, values)


def variance_of(slopes: Floats, covariance: Floats) -> Floats:
    """The variance of a linear combination. It is 0 if its terms cancel but for rounding."""
    terms = abs(slopes) @ abs(covariance) @ abs(slopes)
    variance = abs(slopes @ covariance @ slopes)
    return drop_rounding(variance, _OF_A_SUM * terms) if np.isfinite(terms) else variance


def settle(estimates: Floats, errors: Floats, resolution: Floats | float) -> tuple[Floats, Floats]:
    """Set an error that is within rounding to 0, and then its estimate too if that also is."""
    is_exact = np.isfinite(resolution) & (errors <= resolution)
    return (
        np.where(is_exact, drop_rounding(estimates, resolution), estimates),
        np.where(is_exact, 0.0, errors),
    )
