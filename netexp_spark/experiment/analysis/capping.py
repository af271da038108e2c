"""`--cap`: lower each metric's largest values to one quantile, so that a few cannot decide it.

The quantile is over all the arms together. A cap for each arm would take away part of the effect.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.observations import Observations, Selection
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError

_DIGIT_BITS, _SIGN = 16, np.uint64(2**63)


def cap_metrics(
    observed: Shards[Observations], metrics: Sequence[str], among: Selection, quantile: float
) -> tuple[Shards[Observations], dict[str, dict[str, Any]]]:
    """The capped observations, and for each metric its cap and how much that cut.

    The metrics are the first columns. Only the nodes in `among` count towards the quantile.
    """

    def columns(block: Observations) -> list[Floats]:
        values = block.values[block.is_among(among), : len(metrics)]
        return [own[~np.isnan(own)] for own in values.T]

    caps = _find_quantiles(observed.map(columns), quantile)

    def measure(own: list[Floats]) -> list[tuple[float, ...]]:
        return [
            ((x > cap).sum(), (x < cap).sum(), (x - cap)[x > cap].sum(), abs(x).sum())
            for x, cap in zip(own, caps, strict=True)
        ]

    totals, cut = np.sum(observed.map(columns).map(measure).collect(), axis=0), {}
    for metric, cap, (above, below, excess, total) in zip(metrics, caps, totals, strict=True):
        if above and not below:
            raise InputError(
                f"--cap {quantile:g} would make every value of {metric!r} {cap:g}, as so few are "
                "above that. Raise the quantile, or leave it out."
            )
        cut[metric] = {
            "cap": float(cap),
            "nodes": int(above),
            "share_of_total": float(excess / (total or 1)),
        }
    limits = np.full(observed.map(lambda block: block.values.shape[1]).aggregate(max), np.inf)
    limits[: len(caps)] = caps
    return observed.map(lambda block: replace(block, values=np.minimum(block.values, limits))), cut


def _find_quantiles(columns: Shards[list[Floats]], quantile: float) -> Floats:
    """Each column's exact quantile, interpolated between two values as NumPy's is."""
    counts = columns.map(lambda own: np.array(list(map(len, own)))).aggregate(np.add)
    places = quantile * np.maximum(counts - 1, 0)
    ranks = np.column_stack((np.floor(places), np.ceil(places))).astype(np.int64)
    low, high = _select(columns, ranks).T
    quantiles: Floats = np.where(counts > 0, low + (places % 1) * (high - low), np.inf)
    return quantiles


def _select(columns: Shards[list[Floats]], ranks: NDArray[np.int64]) -> Floats:
    """The values with these ranks in each column, by radix selection.

    Each pass counts the values that begin as the wanted one does, by their next 16 bits, and so
    learns those bits of it. Four passes find it, and no value leaves its task.
    """
    ranks, found = ranks.copy(), np.zeros(ranks.shape, np.uint64)
    for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
        before = np.cumsum(
            columns.map(_count_digits(found.copy(), shift)).aggregate(np.add), axis=2
        )
        digits = np.minimum((before <= ranks[..., None]).sum(axis=2), 2**_DIGIT_BITS - 1)
        skipped = np.take_along_axis(before, np.maximum(digits - 1, 0)[..., None], 2)[..., 0]
        ranks -= np.where(digits > 0, skipped, 0)
        found = found << np.uint64(_DIGIT_BITS) | digits.astype(np.uint64)
    return np.where(found & _SIGN, found ^ _SIGN, ~found).view(np.float64)


def _count_digits(
    prefixes: NDArray[np.uint64], shift: int
) -> Callable[[list[Floats]], NDArray[np.int64]]:
    def count(own: list[Floats]) -> NDArray[np.int64]:
        counts = np.zeros((*prefixes.shape, 2**_DIGIT_BITS), np.int64)
        for at, values in enumerate(own):
            # With these bits flipped, floats are in the same order as unsigned integers.
            bits = values.view(np.uint64)
            heads = np.where(bits & _SIGN, ~bits, bits | _SIGN) >> np.uint64(shift)
            for which, prefix in enumerate(prefixes[at]):
                digits = heads[heads >> np.uint64(_DIGIT_BITS) == prefix].astype(np.uint16)
                counts[at, which] = np.bincount(digits, minlength=2**_DIGIT_BITS)
        return counts

    return count
