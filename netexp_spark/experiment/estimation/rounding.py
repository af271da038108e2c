"""Telling a real number from rounding error, so that rounding never becomes a finding.

Outcomes are centred before they are fitted. Two arms of zeros then differ by about 1e-17, with a
standard error that is smaller still, and their ratio would pass any test.
"""

import numpy as np

from netexp_spark.runtime.arrays import Floats

OF_A_FIT, _OF_A_SUM, _OF_A_FLOAT = 1e-10, 1e-13, 1e-15


def resolution_of(mean_squares: Floats, shift: Floats, precision: float) -> Floats:
    """What rounding may leave in a fit to outcomes with these mean squares about `shift`."""
    return precision * np.sqrt(mean_squares) + _OF_A_FLOAT * abs(shift)


def drop_rounding(values: Floats, resolution: Floats | float) -> Floats:
    return np.where(abs(values) <= resolution, 0.0, values)


def variance_of(slopes: Floats, covariances: Floats) -> Floats:
    """Of linear combinations, along the last axis. 0 where the terms cancel but for rounding."""
    form = "...i,...ij,...j->..."
    terms = np.einsum(form, abs(slopes), abs(covariances), abs(slopes))
    variances = abs(np.einsum(form, slopes, covariances, slopes))
    return drop_rounding(variances, np.where(np.isfinite(terms), _OF_A_SUM * terms, 0))


def settle(estimates: Floats, errors: Floats, resolution: Floats | float) -> tuple[Floats, Floats]:
    """Set an error that is within rounding to 0, and then its estimate too if that also is."""
    is_exact = np.isfinite(resolution) & (errors <= resolution)
    return (
        np.where(is_exact, drop_rounding(estimates, resolution), estimates),
        np.where(is_exact, 0.0, errors),
    )
