"""From a null distribution to each bin's statistics, adjusted p-value and rank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import pdtrc

from netexp_spark.cooccurrence.pooling import Bins, Null
from netexp_spark.cooccurrence.settings import FITTED, FdsmSettings
from netexp_spark.cooccurrence.tails import Moments, log_tails
from netexp_spark.runtime.arrays import Flags, Floats, Ints, offsets_of, starts_of_runs

_MOST_UNDERSTATED, _LEVEL_OF_FIT = 1.5, 1e-4


@dataclass(frozen=True)
class PairScores:
    """The statistics of observed pairs, with a row for each bin that holds any."""

    rows: Ints  # for every bin, its row in the arrays below
    pairs: Ints
    observed: Ints
    hits: Ints
    expected: Floats
    sd: Floats
    z: Floats  # NaN where sd is 0
    p: Floats
    log_p_tail: Floats
    is_fitted: Flags  # or else p_tail is the counted p
    p_adjusted: Floats
    ranks: Ints  # from 0, the strongest first

    @classmethod
    def of(
        cls, bins: Bins, pairs: Ints, null: Null, tests: int, settings: FdsmSettings
    ) -> "PairScores":
        """`pairs` is the number of observed pairs in each bin."""
        used = np.flatnonzero(pairs)
        degree_pairs = np.searchsorted(bins.offsets, used, side="right") - 1
        observed = used - bins.offsets[degree_pairs] + bins.floors[degree_pairs]
        before = offsets_of(null.histogram)
        hits = before[bins.offsets[degree_pairs + 1]] - before[used]
        draws = before[bins.offsets[degree_pairs + 1]] - before[bins.offsets[degree_pairs]]
        expected, mean_square = null.moments[degree_pairs].T / draws
        sd = np.sqrt((mean_square - expected**2).clip(min=0) * draws / np.maximum(1, draws - 1))
        z = (observed - expected) / np.where(sd > 0, sd, np.nan)
        p = (hits + 1) / (draws + 1)
        log_p_tail, is_fitted = _fit_tails(bins, null, degree_pairs, observed, hits, draws)
        if settings.adjust == FITTED:
            tested, level = np.exp(log_p_tail), log_p_tail
        else:
            # Common degrees get more draws, and so can reach a lower p. That must not rank them
            # first, so all very low p-values count as equal.
            tested, level = p, np.maximum(p, 1 / (null.samples + 1))
        # Ties go by z, which counts as 0 where there is none, and then by the observed value.
        order = np.lexsort((-observed, -np.nan_to_num(z), level))
        ranks = np.empty(len(used), np.int32)
        ranks[order] = np.arange(len(used))
        rows = (np.cumsum(pairs > 0) - 1).astype(np.int32)
        adjusted = adjust_p_values(tested, pairs[used], tests, settings.correction)
        return cls(
            rows,
            pairs[used],
            observed,
            hits,
            expected,
            sd,
            z,
            p,
            log_p_tail,
            is_fitted,
            adjusted,
            ranks,
        )

    @cached_property
    def is_extrapolated(self) -> Flags:
        """Whether p_tail is for a value that no sample reached."""
        return self.is_fitted & (self.hits == 0)

    def share_of_top(self, count: int, least_observed: int = 1) -> Ints:
        """How many of each row's pairs are among the strongest `count`."""
        order, taken = np.argsort(self.ranks), np.empty_like(self.pairs)
        eligible = (self.pairs * (self.observed >= least_observed))[order]
        taken[order] = np.diff(np.minimum(offsets_of(eligible), count))
        return taken


def _fit_tails(
    bins: Bins, null: Null, degree_pairs: Ints, observed: Ints, hits: Ints, draws: Ints
) -> tuple[Floats, Flags]:
    """The logarithm of each row's p_tail, and whether that comes from the fitted law.

    A pair of degrees keeps its counted p-values if any value was drawn far more often than its law
    allows. Draws from one sample are alike, so the allowance is generous.
    """
    firsts = starts_of_runs(degree_pairs)
    distinct_pairs, starts = degree_pairs[firsts], np.append(firsts, len(degree_pairs))
    fitted = log_tails(
        Moments.of(*bins.degrees_of(distinct_pairs), null.moments[distinct_pairs], draws[firsts]),
        starts,
        observed,
    )
    allowed = _MOST_UNDERSTATED * draws * np.exp(fitted)
    disagrees = ~(pdtrc(hits - 1, allowed) > _LEVEL_OF_FIT) & (hits > 0) | np.isnan(fitted)
    is_fitted = ~np.isin(degree_pairs, degree_pairs[disagrees])
    counted = np.log((hits + 1) / (draws + 1))
    return np.where(is_fitted & (hits < draws), fitted, counted), is_fitted


def adjust_p_values(p: Floats, repeats: Ints, tests: int, correction: str) -> Floats:
    """Each p-value stands for `repeats` tests. The remaining tests have a p-value of 1."""
    order, adjusted = np.argsort(p, kind="stable"), p * tests
    ordered, before = p[order], offsets_of(repeats[order])
    if correction == "bh":
        adjusted[order] = np.minimum.accumulate((ordered * tests / before[1:])[::-1])[::-1]
    elif correction == "holm":
        adjusted[order] = np.maximum.accumulate(ordered * (tests - before[:-1]))
    return np.minimum(1, adjusted)
