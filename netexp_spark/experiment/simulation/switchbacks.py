"""Simulating a switchback, with a dated baseline as the noise."""

from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame

from netexp_spark.experiment.estimators.table import load_estimator
from netexp_spark.experiment.panels import DatedBaseline
from netexp_spark.experiment.plan.timetable import parse_length
from netexp_spark.experiment.settings import DEFAULT_UNKNOWN_EDGES
from netexp_spark.experiment.simulation.replicates import Estimates
from netexp_spark.experiment.simulation.scenario import Scenario
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import Floats


def run_switchbacks(
    graph: Graph, members: DataFrame, log: DatedBaseline, scenario: Scenario
) -> tuple[list[Estimates], list[float]]:
    """As `run_replicates`, in shares of the metric. Periods are counted from a midnight in UTC."""
    settings = scenario.settings
    log.require_to_show(seconds := parse_length(settings.switch_every or "", "--switch-every"))
    [rehearsal] = log.prepare(graph, members, [seconds], 0, log.last - log.first)
    effects = [(response.beta[1], response.beta[2]) for response in settings.responses]

    def estimate(name: str, effect: tuple[float, float]) -> Iterator[Floats]:
        world = effect, settings.half_life / seconds
        for trial in rehearsal.run(
            *world, settings.replicates, settings.seed, DEFAULT_UNKNOWN_EDGES
        ):
            if (fit := load_estimator(name)(trial)) is None:
                yield np.full(5, np.nan)
                continue
            ends = fit.ranges(found := fit.effects())
            found = (found if ends is None else np.vstack((found, ends)))[:, 0, 0]
            yield found / np.where(np.arange(len(found)) == 2, 1, rehearsal.control)

    by_name = {
        name: [np.array(each).T for each in zip(*(estimate(name, e) for e in effects), strict=True)]
        for name in scenario.estimators
    }
    replicates = zip(*by_name.values(), strict=True)
    return [dict(zip(by_name, each, strict=True)) for each in replicates], list(map(sum, effects))
