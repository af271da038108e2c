"""`design --mde`: the least share of a layer's traffic that detects a given effect."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

from netexp_spark.experiment.design.expected_error import Candidate
from netexp_spark.experiment.design.prediction import PredictedError
from netexp_spark.experiment.estimators.table import GAP_ESTIMATOR, LAUNCH_ESTIMATOR
from netexp_spark.runtime import progress

_PERCENTS = range(1, 101)


def find_least_traffic(
    chosen: Candidate, effect: float, predict: Callable[[Candidate], PredictedError | None]
) -> dict[str, float | None]:
    """For each of the two estimators, in whole percents. None if all the traffic is too little.

    A launch needs far more than a difference does. With less traffic, fewer of a node's neighbours
    are randomised at all, so what leaks is harder to measure as well.
    """

    def difference_detects(candidate: Candidate) -> bool:
        return candidate.mde <= effect

    def launch_detects(candidate: Candidate) -> bool:
        progress.step(f"{candidate.traffic:.0%} of the traffic")
        return (error := predict(candidate)) is not None and error.mde <= effect

    def least(detects: Callable[[Candidate], bool]) -> float | None:
        candidates = [replace(chosen, traffic=percent / 100) for percent in _PERCENTS]
        at = bisect_left(
            candidates, True, key=lambda candidate: candidate.eligible and detects(candidate)
        )
        return candidates[at].traffic if at < len(candidates) else None

    return {
        "mde": effect,
        GAP_ESTIMATOR: least(difference_detects),
        LAUNCH_ESTIMATOR: least(launch_detects),
    }
