"""Fitting the two-sided `corrected` over the blocks, and replaying it for the `aa` check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.checks.check import bonferroni
from netexp_spark.experiment.analysis.checks.imbalance import Imbalance
from netexp_spark.experiment.analysis.neighbourhoods import SharedAssignment
from netexp_spark.experiment.analysis.observations import Observations, Selection
from netexp_spark.experiment.corrected_replays import replay_corrected, replay_count
from netexp_spark.experiment.estimation.corrected import size_over_margin
from netexp_spark.experiment.estimation.two_sided import TwoSidedFit
from netexp_spark.experiment.estimation.two_sided_sums import (
    TwoSidedSample,
    TwoSidedSums,
    add_two_sided_sums,
)
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats

Key = TypeVar("Key")

_FEWEST_REPLAYS = 100


@dataclass(frozen=True)
class Fitter:
    observed: Shards[Observations]
    actual: SharedAssignment
    means: Floats

    def fit(self, selections: Mapping[Key, Selection]) -> dict[Key, TwoSidedFit]:
        """Every selection, in one pass over the blocks."""
        shared, means, wanted = self.actual.shared, self.means, list(selections.values())

        def add_up(block: Observations) -> list[TwoSidedSums]:
            unit_arms, mechanism = shared.value.unit_arms, shared.value.mechanism
            return [
                block.two_sided_sample(own, means, mechanism).sums(unit_arms, mechanism)
                for own in wanted
            ]

        by_selection = zip(*self.observed.map(add_up).collect(), strict=True)
        return {
            key: _fit(
                add_two_sided_sums(parts),
                np.zeros(1) if own.is_indicator else means[list(own.outcomes)],
            )
            for (key, own), parts in zip(selections.items(), by_selection, strict=True)
        }

    def compare(self, traits: Mapping[Key, Selection]) -> dict[Key, Imbalance]:
        """Whether each trait follows the users' treated share, as an outcome would."""
        means, selections = self.means, list(traits.values())

        def add_up(block: Observations) -> list[list[float]]:
            values = (block.trait(selection, means)[1] for selection in selections)
            return [[len(each), each.sum(), (each**2).sum()] for each in values]

        sums = dict(zip(traits, np.sum(self.observed.map(add_up).collect(), axis=0), strict=True))
        varied = {
            key: traits[key] for key, (n, total, squares) in sums.items() if n * squares > total**2
        }
        fits = self.fit(varied) if varied else {}
        return {
            key: Imbalance([int(users)], [float(total / max(1, users))], _p_value_of(fits.get(key)))
            for key, (users, total, _) in sums.items()
        }

    def replay(
        self, fitted: Sequence[tuple[Selection, TwoSidedFit]], entries: int, seed: int
    ) -> list[Floats]:
        """For each fit, replays × arms but the control: the estimate's size over its margin.

        The fitted effect is first taken out of the outcomes.
        """
        shared, means = self.actual.shared, self.means
        slopes = [(selection, fit.slopes) for selection, fit in fitted]
        untreated = [fit.untreated_means for _, fit in fitted]

        def without_effects(block: Observations) -> Sequence[TwoSidedSample]:
            unit_arms, mechanism, samples = shared.value.unit_arms, shared.value.mechanism, []
            for selection, own in slopes:
                sample = block.two_sided_sample(selection, means, mechanism)
                effects = sample.exposures(unit_arms, mechanism.shares) @ own
                samples.append(replace(sample, outcomes=sample.outcomes - effects))
            return samples

        def finish(sums: list[TwoSidedSums]) -> list[Floats]:
            return [
                size_over_margin(fit.effects())[:, 0]
                if (fit := _fit(own, shift)).is_determined
                else np.full(len(own.chances) - 1, np.nan)
                for own, shift in zip(sums, untreated, strict=True)
            ]

        replays = replay_count(2 * entries * len(fitted), 1, least=_FEWEST_REPLAYS)
        progress.step(f"replaying {replays} assignments")
        samples = self.observed.map(without_effects)
        ratios = replay_corrected(
            samples, lambda: shared.value.mechanism, seed, replays, add_two_sided_sums, finish
        )
        return list(map(np.array, zip(*ratios, strict=True)))


def _p_value_of(fit: TwoSidedFit | None) -> float | None:
    if fit is None or not fit.is_determined:
        return None
    return bonferroni([launch.effect.absolute.p_value for [launch] in fit.launches() if launch])


def _fit(sums: TwoSidedSums, shift: Floats) -> TwoSidedFit:
    """Of one metric: an outcome, and perhaps its denominator."""
    return TwoSidedFit(sums, np.arange(len(shift))[None], shift)
