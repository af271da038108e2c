"""Whether a mean is far enough from 0 to divide by, as a lift and a ratio do.

A small mean is no obstacle in itself: a rare conversion, well measured, has a meaningful lift. But
the mean of a change or a z-score is what little is left when its two signs have cancelled, and a
percentage of that means nothing however well it is measured.
"""

import numpy as np

from netexp_spark.runtime.arrays import Floats

_LEAST_ERRORS = 3  # standard errors between a mean and 0
# A mean must be this many times what the values of the other sign take from it. For a normal
# metric, that is 0.44 standard deviations.
_LEAST_MULTIPLE = 2


def sum_by_sign(outcomes: Floats, shift: Floats) -> Floats:
    """Each outcome's sum of positive values, and the size of its sum of negative ones.

    `shift` is what was subtracted from each outcome.
    """
    values = np.ascontiguousarray(outcomes.T) + shift[:, None]
    return np.array([values.clip(min=0).sum(axis=1), -values.clip(max=0).sum(axis=1)])


def is_clear_of_error(mean: float, std_error: float) -> bool:
    return abs(mean) > _LEAST_ERRORS * std_error


def is_clear_of_other_sign(mean: float, by_sign: Floats) -> bool:
    """`by_sign` is one outcome's `sum_by_sign`, over the number of nodes."""
    return bool(abs(mean) >= _LEAST_MULTIPLE * by_sign[int(mean > 0)])
