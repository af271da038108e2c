"""The checks of a design whose units differ in their chances."""

from collections.abc import Sequence

import numpy as np

from netexp_spark.experiment.analysis.checks import tails
from netexp_spark.experiment.analysis.checks.check import INVALID_LEVEL, Check, bonferroni
from netexp_spark.experiment.analysis.study import Fitted
from netexp_spark.experiment.analysis.unit_chances import UnitChances
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.wording import format_count

_FEWEST_EFFECTIVE_UNITS = 10  # that an arm can expect, once they are weighted


def check_stated_chances(bands: Floats, option: str, treatment: str) -> Check:
    """In place of `sample_ratio`: whether as many were treated as stated, overall and by chance."""
    chances, units, treated, _ = bands
    p_values = []
    for weights in (np.ones(len(chances)), chances - np.average(chances, weights=units)):
        excess = float(weights @ (treated - chances * units))
        if (variance := float(weights**2 @ (chances * (1 - chances) * units))) > 1e-12:
            found = tails.cumulants(tails.tilts_to_try(excess, variance), weights, chances, units)
            p_values.append(tails.p_value_of(excess, variance, found))
    p_value = bonferroni(p_values)
    figures: dict[str, object] = {"p_value": p_value}
    if p_value >= INVALID_LEVEL:
        message = f"The numbers in {treatment!r} agree with --{option} (p = {p_value:.2g})."
        return Check(True, message, figures)
    worst = np.argmax(abs(treated - chances * units) / np.sqrt(units))
    cause = (
        f"The arms do not follow --{option}: where it is {chances[worst]:.2g}, "
        f"{treated[worst] / units[worst]:.0%} are in {treatment!r}"
    )
    if option == "saturation":  # comparing within clusters does not rest on it
        remedy = "The direct effect holds. The spillover is by the shares as they are stated."
        return Check(False, f"{cause} (p = {p_value:.2g}). {remedy}", figures)
    remedy = (
        f"Give each unit's chance of {treatment!r}, whichever arm it got, or look for lost rows."
    )
    return Check(False, f"{cause} (p = {p_value:.2g}). {remedy}", figures, f"{cause}. {remedy}")


def check_overlap(design: UnitChances, fitted: Sequence[Fitted], arms: Sequence[str]) -> Check:
    """Whether every node has counterparts in the other arm."""
    if design.bands is not None:
        return _check_extremes(design.bands)
    cases = [
        (nodes, part.census.nodes, arm, part.comparison.metrics[0])
        for part in fitted
        for fit in filter(None, part.fits.values())
        for arm, nodes in zip(arms[1:], fit.unmatched, strict=False)
    ]
    unmatched, nodes, arm, metric = max(cases, default=(0, 0, "", ""))
    figures: dict[str, object] = {"strata": design.strata, "nodes_left_out": unmatched}
    if not unmatched:
        return Check(True, f"Each of the {design.strata:,} strata has every arm.", figures)
    message = (
        f"{unmatched:,} of the {nodes:,} nodes are in strata that lack {arm!r} or the control with "
        f"an outcome for {metric!r}. They say nothing of it, so its effect is that in the other "
        f"strata."
    )
    return Check(False, message, figures)


def _check_extremes(bands: Floats) -> Check:
    chances, units, _, nodes = bands
    is_drawn = (chances > 0) & (chances < 1)
    left_out, chances, units = int(nodes[~is_drawn].sum()), chances[is_drawn], units[is_drawn]
    effective = float(units.sum() ** 2 / max(units @ (1 / chances), units @ (1 / (1 - chances)), 1))
    faults = []
    if left_out:
        faults.append(
            f"{format_count(left_out, 'node has', 'nodes have')} a probability of 0 or 1. Such "
            "nodes say nothing, so the effect is that on the others."
        )
    if effective < _FEWEST_EFFECTIVE_UNITS:
        faults.append(
            f"Some chances are so near 0 or 1 that an arm is worth only {effective:.1f} units, and "
            "its interval may be too narrow. Leave those units out of the assignment."
        )
    message = " ".join(faults) or "Every unit had a fair chance of each arm."
    return Check(not faults, message, {"nodes_left_out": left_out, "effective_units": effective})
