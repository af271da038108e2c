"""Presenting what `design` chose."""

from dataclasses import asdict
from typing import Any

import numpy as np

from netexp_spark.clustering.cluster_graph import cluster_graph
from netexp_spark.clustering.methods import METHODS
from netexp_spark.experiment.assignment.assignment import arms_of, size_counts
from netexp_spark.experiment.design.expected_error import Candidate, best
from netexp_spark.experiment.design.prediction import PredictedError
from netexp_spark.experiment.design.result import Design, candidate_row
from netexp_spark.experiment.estimators.table import GAP_ESTIMATOR, LAUNCH_ESTIMATOR
from netexp_spark.experiment.plan.schemes.table import SCHEMES
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import TWO_SIDED
from netexp_spark.report.assign import moves_since_last_run
from netexp_spark.report.cluster_charts import ClusterMap
from netexp_spark.report.design import (
    Contest,
    Days,
    DesignView,
    Detection,
    Scale,
    design_page,
    ramp_advice,
    recommendation,
    traffic_advice,
)
from netexp_spark.report.switchback import recommend_switchback
from netexp_spark.results.assignment import describe_arms
from netexp_spark.results.presentation import Presentation
from netexp_spark.results.schedule import present_schedule
from netexp_spark.runtime import progress

_DAYS_LISTED = (1, 3, 7, 14, 21, 28, 56, 91, 182, 365)


def present_design(made: Design, graph: Graph, moves: dict[str, Any] | None = None) -> Presentation:
    if rows := [each.row for each in made.switchings]:
        further = {
            "chosen": made.chosen,
            "quality": asdict(made.quality),
            "assumed_lift": made.assumed_lift,
        }
        return present_schedule(made.randomised, recommend(made), further, rows)
    with progress.stage("report", "Measuring the design"):
        arms, sizes = describe_arms(made.randomised, moves), size_counts(made.randomised)
        drawn = cluster_graph(graph, made.clustering.column)
        drawn_arms = arms_of(made.randomised, drawn.clusters.tolist())
    contest, errors, days = contest_of(made), made.expected, days_of(made)
    advice = [
        recommend(made),
        traffic_advice(made.traffic_needed, GAP_ESTIMATOR, LAUNCH_ESTIMATOR, contest.scale),
        ramp_advice(made.least_share),
    ]
    shown = filter(None, map(errors.get, (GAP_ESTIMATOR, LAUNCH_ESTIMATOR)))
    effects = np.linspace(0, 1.6 * max((error.mde for error in shown), default=0), 120)

    def detection(estimator: str) -> Detection:
        if error := errors.get(estimator):
            return Detection(estimator, error.std_error, error.mde, (effects, error.power(effects)))
        return Detection(estimator)

    spillovers = sorted(made.launch_error.widths) if made.launch_error else []
    view = DesignView(
        contest,
        detection(GAP_ESTIMATOR),
        detection(LAUNCH_ESTIMATOR),
        {spillover: best(made.compared, spillover).name for spillover in spillovers},
        sizes,
        ClusterMap(drawn.sizes, drawn.links, drawn_arms),
        SCHEMES[made.randomised.plan.scheme].on_counting,
        made.compared[0].assumed.error_rate,
        days,
    )
    optional = ("baseline_sd", "baseline_mean", "traffic_needed")
    return Presentation(
        {
            "chosen": made.chosen,
            "quality": asdict(made.quality),
            "least_share": made.least_share,
            "expected": {name: _describe(error, contest.scale) for name, error in errors.items()},
            **{name: getattr(made, name) for name in optional if getattr(made, name)},
            **(_describe_days(days) if days else {}),
            **arms,
        },
        lambda summary: design_page(summary, advice, view),
        " ".join(filter(None, (*advice, f"The salt is {made.salt}.", moves_since_last_run(arms)))),
        made.randomised.plan.options,
    )


def recommend(made: Design) -> str:
    for chosen in (each for each in made.switchings if each.name == made.chosen):
        return recommend_switchback(chosen.row, str(made.metric))
    return recommendation(contest_of(made), days_of(made))


def days_of(made: Design) -> Days | None:
    if (found := made.duration) is None:
        return None
    return Days(
        found.lifts, found.baseline_days, found.measured_days, found.wanted, found.days_needed
    )


def _describe_days(days: Days) -> dict[str, object]:
    lifts = {str(day): float(days.lifts[day - 1]) for day in _DAYS_LISTED}
    duration = {"baseline_days": days.baseline, "measured_days": days.measured, "mde_lift": lifts}
    return ({"days_needed": days.needed} if days.wanted else {}) | {"duration": duration}


def contest_of(made: Design) -> Contest:
    titles, kind = {name: row.title for name, row in METHODS.items()}, made.randomised.plan.kind
    rows = {
        each.name: candidate_row(each) | {"method_title": titles.get(each.method, "one by one")}
        for each in made.compared
    }
    items = kind.influencing if kind and kind.name == TWO_SIDED else None
    scale = Scale(made.metric, made.baseline_sd, made.baseline_mean)
    return Contest(list(rows.values()), rows[made.chosen], items, scale)


def _describe(error: Candidate | PredictedError | None, scale: Scale) -> dict[str, float] | None:
    if error is None:
        return None
    figures = {
        "std_error": error.std_error,
        "mde": error.mde,
        "mde_in_units": scale.in_units(error.mde),
        "mde_lift": scale.as_lift(error.mde),
    }
    return {name: value for name, value in figures.items() if value is not None}
