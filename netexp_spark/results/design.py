"""Presenting what `design` chose."""

from dataclasses import asdict
from typing import Any

from netexp_spark.clustering.cluster_graph import cluster_graph
from netexp_spark.experiment.assignment.schemes import arms_of
from netexp_spark.experiment.design.expected_error import best
from netexp_spark.experiment.design.job import Design
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.kind import TWO_SIDED
from netexp_spark.report.assign import moves_since_last_run
from netexp_spark.report.design import design_page, recommendation, traffic_advice
from netexp_spark.results.assignment import describe_arms
from netexp_spark.results.presentation import Presentation
from netexp_spark.runtime import progress


def present_design(made: Design, graph: Graph, moves: dict[str, Any] | None = None) -> Presentation:
    with progress.stage("report", "Measuring the design"):
        arms = describe_arms(made.randomised, moves)
        drawn = cluster_graph(graph, made.clustering.labels)
        drawn_arms = arms_of(made.randomised, drawn.clusters.tolist())
    errors = {"difference": best(made.compared), "corrected": made.launch_error}
    if graph.kind.name == TWO_SIDED:
        del errors["difference"]
    advice = recommendation(made.compared, graph.kind) + traffic_advice(made.traffic_needed)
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
        lambda summary: design_page(
            summary, made.compared, made.launch_error, made.clustering.sizes, drawn, drawn_arms
        ),
        f"{advice} The salt is {made.salt}. {moves_since_last_run(arms)}".rstrip(),
        made.randomised.plan.options,
    )
