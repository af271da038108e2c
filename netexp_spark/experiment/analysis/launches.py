"""For `analyze`: `corrected` over the blocks, and its replays for the `aa` check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.neighbourhoods import SharedAssignment
from netexp_spark.experiment.analysis.observations import Observations, Selection
from netexp_spark.experiment.corrected_replays import replay_corrected, replay_count
from netexp_spark.experiment.estimation.corrected import Corrected, Launch, size_over_margin
from netexp_spark.experiment.estimation.corrected_fit import CorrectedFit
from netexp_spark.experiment.estimation.corrected_sums import CorrectedSample, Sums, add_sums
from netexp_spark.experiment.estimation.divisors import sum_by_sign
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Floats, Ints

_FEWEST_REPLAYS = 100
_UNITS_PER_CLUSTER_MEAN = 20  # with fewer, the slopes on clusters' means would fit their noise


@dataclass(frozen=True)
class Launches:
    """The results of `corrected`, by metric. A metric that the data cannot determine is absent."""

    estimates: dict[str, list[Launch | None]]  # for each arm but the control
    replayed: dict[str, Floats]  # replays × those arms: the estimate's size over its margin


@dataclass(frozen=True)
class _Pass:
    """Metrics that the same nodes have values for, so that they can be fitted together."""

    metrics: list[str]
    selection: Selection
    columns: Ints  # for each metric, its places among the selection's outcomes


def fit_launches(
    observed: Shards[Observations],
    assignment: SharedAssignment,
    selections: Mapping[str, Selection],
    means: Floats,
) -> dict[str, list[Launch | None]]:
    """The `estimates` of `estimate_launches`, without its replays."""
    return estimate_launches(observed, assignment, selections, (), means, None).estimates


def estimate_launches(
    observed: Shards[Observations],
    assignment: SharedAssignment,
    selections: Mapping[str, Selection],
    complete: Sequence[str],
    means: Floats,
    seed: int | None,
) -> Launches:
    """Fit `corrected`, and then replay it on the outcomes with their effects taken out.

    `complete` names the metrics that have a value in every row. They can share one fit.
    Without a `seed`, nothing is replayed.
    """
    passes = _passes(selections, complete)
    shared, covariates = assignment.shared, len(passes[0].selection.covariates)
    features = {
        "with_cluster_means": assignment.units >= _UNITS_PER_CLUSTER_MEAN * covariates,
        "with_outsiders": assignment.has_outsiders,
    }

    def samples(block: Observations, chosen: Sequence[_Pass]) -> list[CorrectedSample]:
        mechanism = shared.value.mechanism
        return [
            block.corrected_sample(own.selection, means, mechanism, **features) for own in chosen
        ]

    shifts = [means[list(each.selection.outcomes)] for each in passes]

    def add_up(block: Observations) -> tuple[list[Sums], list[Floats], int]:
        made, actual = samples(block, passes), shared.value
        entries = max(len(sample.outcomes) + sample.foreign.shares.nnz for sample in made)
        sums = [sample.sums(actual.unit_arms, actual.mechanism) for sample in made]
        return sums, list(map(sum_by_sign, (sample.outcomes for sample in made), shifts)), entries

    by_block, by_sign, entries = zip(*observed.map(add_up).collect(), strict=True)
    estimates: dict[str, list[Launch | None]] = {}
    kept, coefficients, untreated = [], [], []
    for at, each in enumerate(passes):
        if (fit := CorrectedFit(add_sums([sums[at] for sums in by_block]))).is_determined:
            found = Corrected(fit, each.columns, shifts[at])
            by_arm = found.launches(np.sum([sums[at] for sums in by_sign], axis=0))
            by_metric = map(list, zip(*by_arm, strict=True))
            estimates.update(zip(each.metrics, by_metric, strict=True))
            kept.append(each)
            coefficients.append(fit.coefficients)
            untreated.append(found.untreated_means())
    if not kept or seed is None:
        return Launches(estimates, {})

    def without_effects(block: Observations) -> Sequence[CorrectedSample]:
        """An effect that was left in would follow the real blocks, and fail the `aa` check."""
        unit_arms, chances = shared.value.unit_arms, shared.value.mechanism.shares
        return [
            replace(sample, outcomes=sample.residuals(unit_arms, chances, fitted))
            for sample, fitted in zip(samples(block, kept), coefficients, strict=True)
        ]

    def finish(sums: list[Sums]) -> list[Floats]:
        return [
            _size_over_margin(own, each.columns, shift)
            for own, each, shift in zip(sums, kept, untreated, strict=True)
        ]

    outcomes = max(len(each.selection.outcomes) for each in kept)
    replays = replay_count(sum(entries) * len(kept), outcomes, least=_FEWEST_REPLAYS)
    progress.step(f"replaying {replays} assignments")
    ratios = replay_corrected(
        observed.map(without_effects),
        lambda: shared.value.mechanism,
        seed,
        replays,
        add_sums,
        finish,
    )
    replayed = {
        metric: np.array(own)[:, :, at]
        for each, own in zip(kept, zip(*ratios, strict=True), strict=True)
        for at, metric in enumerate(each.metrics)
    }
    return Launches(estimates, replayed)


def _passes(selections: Mapping[str, Selection], complete: Sequence[str]) -> list[_Pass]:
    passes = []
    for metrics in filter(None, [list(complete), *([m] for m in selections if m not in complete)]):
        wanted = np.array([selections[metric].outcomes for metric in metrics])
        outcomes, places = np.unique(wanted, return_inverse=True)
        selection = replace(selections[metrics[0]], outcomes=tuple(outcomes.tolist()), level="all")
        passes.append(_Pass(metrics, selection, places.reshape(wanted.shape)))
    return passes


def _size_over_margin(sums: Sums, columns: Ints, shift: Floats) -> Floats:
    """Each estimate's size over its margin, by arm and metric. NaN where there is no estimate."""
    fit = CorrectedFit(sums)
    if not fit.is_determined:
        return np.full((len(sums.chances) - 1, len(columns)), np.nan)
    return size_over_margin(Corrected(fit, columns, shift).effects())
