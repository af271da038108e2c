"""`design`: cluster the graph several ways, and randomise the one that answers most precisely."""

from dataclasses import replace

import pyarrow as pa

from netexp_spark.clustering.quality import measure
from netexp_spark.engine.foreign import as_frame
from netexp_spark.engine.frames import materialise
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.assignment.assignment import randomise
from netexp_spark.experiment.design.designer import Designer
from netexp_spark.experiment.design.duration import find_duration
from netexp_spark.experiment.design.expected_error import FEWEST_CLUSTERS_IN_AN_ARM, Candidate, best
from netexp_spark.experiment.design.logged_baseline import (
    combine_baseline,
)
from netexp_spark.experiment.design.prediction import PredictedError
from netexp_spark.experiment.design.result import Design, tabulate_candidates
from netexp_spark.experiment.design.scales import detect_lifts, measure_baseline, standardise_effect
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.design.switchbacks import compare_switchbacks
from netexp_spark.experiment.design.traffic import find_least_traffic
from netexp_spark.experiment.estimators.table import (
    ESTIMATORS,
    GAP_ESTIMATOR,
    LAUNCH_ESTIMATOR,
    Need,
    usable_with,
)
from netexp_spark.experiment.exposure.arcs import has_arms
from netexp_spark.experiment.measurements import baseline_values
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.timetable import Timetable
from netexp_spark.experiment.settings import FEWEST_EFFECTIVE_CLUSTERS
from netexp_spark.graph.given import AnyGraph, as_graph
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.remembering import remember
from netexp_spark.runtime.reported import reported


@keywords_from(DesignSettings)
@reported("design")
def design(graph: AnyGraph, settings: DesignSettings) -> Design:
    """Choose the clustering that gives a launch the narrowest range, and assign every node an arm.

    It compares randomising node by node, Leiden, ε-nets, multilevel and restreaming. With a
    baseline, variances are measured instead of assumed from `icc`, and blocks are balanced on it.
    On a two-sided graph it clusters and assigns one side, by the error of the estimate on the
    other. Without a `salt`, a fresh one is drawn, so that no two experiments share their arms.

    Args:
        graph: a `Graph`, a NetworkX graph, or with `directed` or `randomise` a table of edges
        settings: keywords, one for each option of `DesignSettings`

    Returns:
        A `Design`, with the tables `candidates`, `clusters` and `assignment`, and with
        `switch_every` a `schedule`.

    References:
        Ugander, Karrer, Backstrom and Kleinberg (2013), for randomising a graph by clusters.

    Example:
        >>> import networkx as nx, netexp_spark as ne
        >>> villages = nx.caveman_graph(25, 8)
        >>> plan = ne.design(villages, salt="launch", spillover=0.5)
        >>> plan.quality.clusters, plan.quality.leakage
        (25, 0.0)
    """
    graph, plan = as_graph(graph, settings), Plan.of(settings)
    if settings.has("switch_every"):
        return _design_switchback(graph, plan, settings)
    log, name = None, settings.metric
    if settings.has_log:
        with progress.stage("read", "Combining the baseline's rows"):
            log = combine_baseline(graph, settings)
        name = log.metric.name
    with progress.stage("cluster", "Comparing clusterings"):
        values = log.whole if log else baseline_values(graph.spark, settings)
        baseline = (
            None
            if values is None
            else measure_baseline(graph, settings, log.splits[0] if log else None)
        )
        effect = standardise_effect(settings, baseline, name)
        designer = Designer(graph, plan, settings, baseline)
        compared = designer.compare()
    winning = designer.clusterings[(winner := best(compared)).name]
    _warn(winner, plan)
    with progress.stage("predict", "Replaying the chosen design"):
        usable = usable_with([Need.GRAPH, Need.PLAN, *[Need.ARMS] * has_arms(graph)])
        expected: dict[str, Candidate | PredictedError | None] = {
            name: error
            for name, error in ((GAP_ESTIMATOR, winner), (LAUNCH_ESTIMATOR, winner.launch))
            if name in usable
        }
        others = [name for name in usable if ESTIMATORS[name].is_predicted and name not in expected]
        expected |= designer.predict([winner], others)[0]
        needed = None  # with a dated baseline, the question is how long to run
        if effect is not None and settings.time is None:
            needed = find_least_traffic(designer, winner, effect)
    clusters, duration = materialise(winning.table(graph)), None
    if log and log.steps and baseline and winner.launch:
        with progress.stage("predict", "Measuring how the error falls with time"):
            unit = baseline.sd / abs(baseline.mean)
            detected = detect_lifts(
                graph, settings, designer, winner, log, unit * winner.launch.mde
            )
            measured, nodes = clusters if has_arms(graph) else None, graph.measured.counts.nodes
            duration = find_duration(log, measured, nodes, detected, effect and unit * effect)
    designer.release()
    for clustering in designer.clusterings.values():
        if clustering is not winning and isinstance(clustering.column, Shards):
            clustering.column.release()
    with progress.stage("assign", "Assigning clusters to arms"):
        # In a two-sided graph the baseline is of the users, so it cannot balance the items' blocks.
        columns = as_frame(settings.columns_from, "columns_from", graph.spark)
        balancing = values if has_arms(graph) else None
        randomised = randomise(clusters.select("id", "cluster"), plan, balancing, columns)
        balanced_on = name if balancing is not None and plan.takes_baseline else None
        randomised = randomised.with_plan(kind=graph.kind, balanced_on=balanced_on)
        randomised = replace(randomised, is_designed=True)
    return Design(
        chosen=winner.name,
        quality=winner.quality,
        candidates=graph.engine.from_driver(tabulate_candidates(compared)),
        clusters=remember(clusters, randomised.plan),
        assignment=randomised.remembering_table(),
        blocks=randomised.blocks,
        baseline_sd=baseline.sd if baseline else None,
        compared=compared,
        clustering=winning,
        randomised=randomised,
        least_share=winner.least_share,
        baseline_mean=baseline.mean if baseline and baseline.has_lift else None,
        metric=name,
        launch_error=winner.launch,
        traffic_needed=needed,
        expected=expected,
        duration=duration,
    )


def _design_switchback(graph: Graph, plan: Plan, settings: DesignSettings) -> Design:
    with progress.stage("cluster", "Comparing switchbacks"):
        compared = compare_switchbacks(graph, settings)
    winner = min(compared, key=lambda candidate: candidate.range_width)
    if settings.wanted_effect and winner.mde_lift > settings.assumed_lift:
        progress.warn(
            f"No switchback of this length detects a lift of {settings.mde}. Give a later --end."
        )
    timetable = Timetable(str(settings.start_time), winner.seconds).until(str(settings.end_time))
    plan = replace(plan, timetable=timetable, kind=graph.kind)
    with progress.stage("assign", "Drawing the schedule"):
        clusters = materialise(winner.clustering.table(graph))
        columns = as_frame(settings.columns_from, "columns_from", graph.spark)
        randomised = replace(randomise(clusters, plan, None, columns), is_designed=True)
    return Design(
        chosen=winner.name,
        quality=measure(graph, [winner.clustering.column])[0],
        candidates=graph.engine.from_driver(pa.Table.from_pylist([each.row for each in compared])),
        clusters=clusters,
        assignment=randomised.remembering_table(),
        blocks=randomised.blocks,
        baseline_sd=None,
        compared=[],
        clustering=winner.clustering,
        randomised=randomised,
        metric=settings.planned_metric.name,
        schedule=randomised.schedule,
        switchings=compared,
        assumed_lift=settings.assumed_lift,
    )


def _warn(winner: Candidate, plan: Plan) -> None:
    if not winner.eligible:
        progress.warn(
            f"With fewer than {FEWEST_EFFECTIVE_CLUSTERS} nodes taking part, or "
            f"{FEWEST_CLUSTERS_IN_AN_ARM} in an arm, no design gives error bars that can be "
            "trusted. The nodes were randomised one by one."
        )
    if plan.layer:
        progress.warn(
            f"Another design may choose other clusters, and would then share nodes with this one. "
            f"Start the other experiments of {plan.layer!r} with `assign`, on this run's clusters."
        )
