"""Whether the arms differ in something that the treatment should not have touched.

It is a randomisation test: the spread comes from all the units together, as it would be if the arms
did not matter. A t-test takes each arm's own spread instead, and a small arm that happens to have
none of a rare trait then looks certain to differ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.checks import tails
from netexp_spark.experiment.analysis.checks.check import bonferroni
from netexp_spark.experiment.analysis.observations import Observations
from netexp_spark.experiment.analysis.selection import Selection
from netexp_spark.experiment.analysis.study import Comparison, Study
from netexp_spark.experiment.estimators.table import LAUNCH_ESTIMATOR
from netexp_spark.runtime.arrays import Floats, Ints, starts_of_runs

Key = TypeVar("Key")

_ONE_METRIC = np.zeros((1, 1), np.int64)
_ROUNDING = 1e-12  # as a share of the squares that a variance is the difference of


@dataclass(frozen=True)
class Imbalance:
    """How a trait, such as a covariate or the lack of an outcome, differs with the treatment."""

    nodes: list[int]  # by arm. A two-sided graph's users have no arms, and count as one.
    means: list[float]
    p_value: float | None  # None if the trait never varies

    @property
    def totals(self) -> list[int]:
        """For a trait of 0 or 1."""
        return [round(nodes * mean) for nodes, mean in zip(self.nodes, self.means, strict=True)]


def find_imbalances(study: Study, traits: Mapping[Key, Selection]) -> dict[Key, Imbalance]:
    """Each selection has one outcome."""
    return (_compare_arms if study.has_arms else _compare_exposures)(study, traits)


def _compare_exposures(study: Study, traits: Mapping[Key, Selection]) -> dict[Key, Imbalance]:
    """Whether each trait follows the users' treated share, as an outcome would."""
    means, selections = study.means, list(traits.values())

    def add_up(block: Observations) -> list[list[float]]:
        values = (block.select(selection, means)[1] for selection in selections)
        return [[len(each), each.sum(), (each**2).sum()] for each in values]

    sums = dict(zip(traits, np.sum(study.observed.map(add_up).collect(), axis=0), strict=True))
    varied = [key for key, (users, total, squares) in sums.items() if users * squares > total**2]
    estimator, p_values = [LAUNCH_ESTIMATOR], {}
    fitted = study.fit([Comparison([""], traits[key], estimator, _ONE_METRIC) for key in varied])
    for key, part in zip(varied, fitted, strict=True):
        if findings := list(filter(None, part.findings(study.assigned.arms).values())):
            p_values[key] = bonferroni([found.effect.absolute.p_value for found in findings])
    return {
        key: Imbalance([int(users)], [float(total / max(1, users))], p_values.get(key))
        for key, (users, total, _) in sums.items()
    }


def _compare_arms(study: Study, traits: Mapping[Key, Selection]) -> dict[Key, Imbalance]:
    observed, means, units = study.observed, study.means, study.assigned.unit_counts
    chances, selections = np.array(units) / sum(units), list(traits.values())
    arms = len(chances)

    def add_up(block: Observations, selection: Selection) -> Floats:
        """For each arm, the rows that `_judge` names."""
        assert block.arms is not None
        rows, outcomes = block.select(selection, means)
        in_arm, values, unit_of = block.arms[rows], outcomes[:, 0], block.units_of(rows)
        totals, sizes = np.bincount(unit_of, values), np.bincount(unit_of).astype(np.float64)
        by_unit = np.array([sizes, totals, totals * totals, totals * sizes, sizes * sizes])
        of_units = _chances_of(block, rows, unit_of, chances)
        return np.array(
            [
                np.bincount(in_arm, minlength=arms),
                np.bincount(in_arm, values, arms),
                *(by_unit[:2] @ of_units),
                *(by_unit[2:] @ (of_units * (1 - of_units))),
            ]
        )

    sums = np.sum(observed.map(lambda b: [add_up(b, s) for s in selections]).collect(), axis=0)
    return {
        key: _judge(observed, selection, means, row, chances)
        for (key, selection), row in zip(traits.items(), sums, strict=True)
    }


def _chances_of(block: Observations, rows: Ints, unit_of: Ints, shares: Floats) -> Floats:
    """Units × arms."""
    firsts = rows[starts_of_runs(unit_of)]
    return np.tile(shares, (len(firsts), 1)) if block.chances is None else block.chances[firsts]


def _judge(
    observed: Shards[Observations],
    selection: Selection,
    means: Floats,
    sums: Floats,
    chances: Floats,
) -> Imbalance:
    nodes, totals, expected_nodes, expected_totals, squares, products, squared_sizes = sums
    mean = float(totals.sum() / max(1, nodes.sum()))
    shift = selection.shift(means)[0]
    by_arm = (
        nodes.astype(int).tolist(),
        (totals / np.maximum(1, nodes) + shift * (nodes > 0)).tolist(),
    )
    variances = squares - 2 * mean * products + mean**2 * squared_sizes
    excesses = totals - expected_totals - mean * (nodes - expected_nodes)
    varies = variances > _ROUNDING * squares

    def p_value(arm: int) -> float:
        excess, variance = float(excesses[arm]), float(variances[arm])
        if excess**2 <= tails.SURPRISING_SCORE**2 * variance:
            return tails.p_value_of(excess, variance)
        tilts = tails.tilts_to_try(excess, variance)

        def cumulants(block: Observations) -> Floats:
            rows, outcomes = block.select(selection, means)
            unit_of = block.units_of(rows)
            weights = np.bincount(unit_of, outcomes[:, 0] - mean).astype(np.float64)
            return tails.cumulants(
                tilts, weights, _chances_of(block, rows, unit_of, chances)[:, arm]
            )

        return tails.p_value_of(excess, variance, np.sum(observed.map(cumulants).collect(), axis=0))

    tested = [arm for arm in range(len(chances) == 2, len(chances)) if varies[arm]]
    return Imbalance(*by_arm, bonferroni(list(map(p_value, tested))) if tested else None)
