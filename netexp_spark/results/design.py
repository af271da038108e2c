"""Presenting what `design` chose."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from netexp_spark.clustering.cluster_graph import cluster_graph
from netexp_spark.clustering.methods import METHODS
from netexp_spark.experiment.assignment.assignment import arms_of
from netexp_spark.experiment.design.candidates import could_larger_k_win
from netexp_spark.experiment.design.expected_error import FEWEST_EFFECTIVE_CLUSTERS, best
from netexp_spark.experiment.design.job import Design
from netexp_spark.experiment.estimators.table import GAP_ESTIMATOR, LAUNCH_ESTIMATOR
from netexp_spark.experiment.plan.schemes.table import SCHEMES
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import TWO_SIDED
from netexp_spark.report.assign import moves_since_last_run
from netexp_spark.report.cluster_charts import ClusterMap
from netexp_spark.report.design import (
    Contest,
    DesignView,
    Detection,
    design_page,
    recommendation,
    traffic_advice,
)
from netexp_spark.results.assignment import describe_arms
from netexp_spark.results.presentation import Presentation
from netexp_spark.runtime import progress

_CANDIDATE_COLUMNS = ("name", "bias", "std_error", "rmse", "mde", "eligible")
_SPILLOVERS, _ICCS = (0.0, 0.02, 0.05, 0.1, 0.3, 1.0), (0.0, 0.001, 0.01, 0.05, 0.2)


def present_design(made: Design, graph: Graph, moves: dict[str, Any] | None = None) -> Presentation:
    with progress.stage("report", "Measuring the design"):
        arms = describe_arms(made.randomised, moves)
        drawn = cluster_graph(graph, made.clustering.labels)
        drawn_arms = arms_of(made.randomised, drawn.clusters.tolist())
    contest, is_two_sided = contest_of(made), graph.kind.name == TWO_SIDED
    errors, advice = made.expected, recommendation(contest)
    advice += traffic_advice(made.traffic_needed, GAP_ESTIMATOR, LAUNCH_ESTIMATOR)
    shown = filter(None, map(errors.get, (GAP_ESTIMATOR, LAUNCH_ESTIMATOR)))
    effects = np.linspace(0, 1.6 * max((error.mde for error in shown), default=0), 120)

    def detection(estimator: str) -> Detection:
        if error := errors.get(estimator):
            return Detection(estimator, error.std_error, error.mde, (effects, error.power(effects)))
        return Detection(estimator)

    view = DesignView(
        contest,
        detection(GAP_ESTIMATOR),
        detection(LAUNCH_ESTIMATOR),
        {} if is_two_sided else _winners_by_assumption(made),
        FEWEST_EFFECTIVE_CLUSTERS,
        made.clustering.sizes,
        ClusterMap(drawn.sizes, drawn.links, drawn_arms),
        SCHEMES[made.randomised.plan.scheme].on_counting,
    )
    return Presentation(
        {
            "chosen": made.chosen,
            "quality": asdict(made.quality),
            "expected": {
                name: {"std_error": error.std_error, "mde": error.mde} if error else None
                for name, error in errors.items()
            },
            **({"baseline_sd": made.baseline_sd} if made.baseline_sd else {}),
            **({"traffic_needed": made.traffic_needed} if made.traffic_needed else {}),
            **arms,
        },
        lambda summary: design_page(summary, advice, view),
        f"{advice} The salt is {made.salt}. {moves_since_last_run(arms)}".rstrip(),
        made.randomised.plan.options,
    )


def contest_of(made: Design) -> Contest:
    titles, kind = {name: row.title for name, row in METHODS.items()}, made.randomised.plan.kind
    rows = {
        candidate.name: {column: getattr(candidate, column) for column in _CANDIDATE_COLUMNS}
        | asdict(candidate.quality)
        | {"method_title": titles.get(candidate.method, "node by node")}
        for candidate in made.compared
    }
    items = kind.influencing if kind and kind.name == TWO_SIDED else None
    return Contest(list(rows.values()), rows[made.chosen], items)


def _winners_by_assumption(made: Design) -> dict[float, dict[float, str]]:
    """A baseline measures what the correlation would only assume, so then that is not varied."""
    assumed = made.compared[0].assumed

    def winner(icc: float, spillover: float) -> str:
        other = replace(assumed, icc=icc, spillover=spillover)
        candidates = [candidate.under(other) for candidate in made.compared]
        return best(candidates).name + ", or a larger k" * could_larger_k_win(candidates)

    spillovers = sorted({*_SPILLOVERS, assumed.spillover})
    return {
        icc: {spillover: winner(icc, spillover) for spillover in spillovers}
        for icc in ([assumed.icc] if made.baseline_sd else sorted({*_ICCS, assumed.icc}))
    }
