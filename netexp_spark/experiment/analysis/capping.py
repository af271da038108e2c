"""`--cap`: lower the largest values to one quantile, so that a few nodes cannot decide the result.

The quantile is over all the arms together. A cap for each arm would take away part of the effect.

    a metric     is lowered to its quantile.
    a ratio      A node's numerator and denominator shrink together, until the denominator is at
                 its quantile. The numerator is then lowered only where it is above its own quantile
                 and the node's ratio is above the ratios'. So a heavy user counts for less, and
                 keeps its ratio.
    a week       shrinks as its node's whole metric did.
    a covariate  is lowered to its quantile too, or its outliers would steer the adjustment. Any
                 function of it is still from before the experiment, so this biases nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from netexp_spark.engine.quantiles import find_quantiles
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.measures import Columns, Measures
from netexp_spark.experiment.analysis.observations import Observations
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError

_TOP, _BOTTOM, _MEDIAN, _RATIO = "top", "bottom", "median", "ratio"


@dataclass(frozen=True)
class _Caps:
    """Columns are named by their positions, as in `Observations.values`."""

    outcomes: list[Columns]  # of each capped metric
    weeks: list[tuple[Columns, ...]]  # likewise
    covariates: list[int]
    quantiles: Mapping[tuple[str, int], float]

    def apply(self, values: Floats) -> Floats:
        capped = values.copy()

        def kept_of(at: int) -> Floats:
            is_cut = (capped[:, at] != values[:, at]) & (abs(values[:, at]) > 0)
            return np.divide(capped[:, at], values[:, at], np.ones(len(values)), where=is_cut)

        for outcomes, weeks in zip(self.outcomes, self.weeks, strict=True):
            top = outcomes[0]
            kept: Floats | float = 1.0
            limit: Any = self.quantiles[_TOP, top]
            for below in outcomes[1:]:
                capped[:, below] = np.minimum(values[:, below], self.quantiles[_TOP, below])
                with np.errstate(invalid="ignore"):  # no ratio at all, times a denominator of 0
                    limit = np.fmax(limit, self.quantiles[_RATIO, top] * capped[:, below])
                kept = kept_of(below)
            capped[:, top] = np.minimum(values[:, top] * kept, limit)
            for whole, part in (
                pair for week in weeks for pair in zip(outcomes, week, strict=False)
            ):
                capped[:, part] = values[:, part] * kept_of(whole)
        for at in self.covariates:
            low, high = self.quantiles[_BOTTOM, at], self.quantiles[_TOP, at]
            if low == high:  # nearly all nodes have this value, so what counts is having another
                capped[:, at] = np.sign(values[:, at] - low)
            elif np.isfinite(high):  # and far below the rest, an outlier steers it just as much
                capped[:, at] = np.clip(values[:, at], low - (high - low), high)
        return capped


def cap_columns(
    observed: Shards[Observations], measures: Measures
) -> tuple[Shards[Observations], dict[str, dict[str, Any]]]:
    """The capped observations, and for each metric and any denominator, its cap and what it cut.

    Only the nodes that are analysed count towards the quantiles.
    """
    among = Selection((), where=measures.only_triggered)
    analysed = observed.map(lambda block: block.values[block.is_among(among)])
    caps = _find_caps(analysed, measures)
    outcomes = list(
        dict.fromkeys(at for part in (0, -1) for at in (o[part] for o in caps.outcomes))
    )

    def measure(values: Floats) -> Floats:
        before, after = values[:, outcomes], caps.apply(values)[:, outcomes]
        medians = [caps.quantiles[_MEDIAN, at] for at in outcomes]
        counted = ~np.isnan(before), before == medians, before > medians, after < before
        return np.nansum([*counted, before - after, abs(before)], axis=1)

    cut = {}
    for at, totals in zip(outcomes, np.sum(analysed.map(measure).collect(), axis=0).T, strict=True):
        known, usual, higher, lowered, excess, total = totals.tolist()
        title, quantile = measures.columns[at].title, measures.columns[at].cap
        if 2 * usual >= known and 2 * lowered > higher:
            raise InputError(
                f"Only {higher:,.0f} of the {known:,.0f} values of {title!r} are above "
                f"{caps.quantiles[_MEDIAN, at]:g}, and --cap {quantile:g} would flatten "
                f"{lowered:,.0f} of them, and the effect with them. Raise the quantile above "
                f"{1 - higher / known / 10:.6g}, or leave it out."
            )
        cap = caps.quantiles[_TOP, at]
        cut[title] = {
            "quantile": quantile,
            "cap": cap,
            "nodes": int(lowered),
            "share_of_total": excess / (total or 1),
        }
    return observed.map(lambda block: replace(block, values=caps.apply(block.values))), cut


def _find_caps(analysed: Shards[Floats], measures: Measures) -> _Caps:
    cap_of = {at: each.cap for at, each in enumerate(measures.columns) if each.cap is not None}
    metrics = [each for each in measures.metrics.values() if each.outcomes[0] in cap_of]
    outcomes = [at for at in measures.outcomes if at in cap_of]
    covariates = [at for at in (*measures.covariates, *measures.earlier) if at in cap_of]
    below = {each.outcomes[0]: each.outcomes[1] for each in metrics if each.outcomes[1:]}
    levels = {(_TOP, at): cap_of[at] for at in (*outcomes, *covariates)}
    levels |= {(_MEDIAN, at): 0.5 for at in outcomes}
    levels |= {(_BOTTOM, at): 1 - cap_of[at] for at in covariates}
    levels |= {(_RATIO, at): cap_of[at] for at in below}

    def series_in(values: Floats) -> list[Floats]:
        def ratios(at: int) -> Floats:
            rows = values[:, below[at]] > 0
            return np.asarray(values[rows, at] / values[rows, below[at]])

        series = (ratios(at) if kind == _RATIO else values[:, at] for kind, at in levels)
        return [each[~np.isnan(each)] for each in series]

    found = find_quantiles(analysed.map(series_in), np.array(list(levels.values())))
    return _Caps(
        [each.outcomes for each in metrics],
        [each.weeks for each in metrics],
        covariates,
        dict(zip(levels, found.tolist(), strict=True)),
    )
