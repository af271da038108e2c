"""Student's t distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaln, stdtr, stdtrit


def t_quantile(freedom: ArrayLike, level: float) -> Any:
    """A quantile to full precision. Older SciPy stops at nine digits, so a Newton step follows."""
    freedom = np.asarray(freedom, np.float64)
    near = stdtrit(freedom, level)
    with np.errstate(all="ignore"):
        log_density = -(freedom + 1) / 2 * np.log1p(near**2 / freedom) - betaln(freedom / 2, 0.5)
        step = (1 - level - stdtr(freedom, -near)) * np.sqrt(freedom) / np.exp(log_density)
    return near - np.where(np.isfinite(step), step, 0)
