"""`assign`: give every cluster an arm, by one of the schemes in `schemes.py`."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.api.redrawing import SourceRun, redraw
from netexp_spark.api.saved_assignment import find_assignment
from netexp_spark.api.tables import baseline_table, clusters_table, with_node_columns
from netexp_spark.clustering.labels import check_clusters
from netexp_spark.engine.foreign import session_for
from netexp_spark.experiment.assignment.assignment import Assignment, randomise
from netexp_spark.experiment.assignment.continuation import continue_assignment
from netexp_spark.experiment.design.result import Design
from netexp_spark.experiment.measurements import baseline_values
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.settings import AssignSettings
from netexp_spark.graph.given import as_graph
from netexp_spark.io.known_ids import KnownIds
from netexp_spark.io.source import Readable
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.remembering import recall


@keywords_from(AssignSettings)
def assign(clusters: Readable | Design, settings: AssignSettings) -> DataFrame:
    """Assign whole clusters to the arms of an experiment.

    The same clusters, salt and options give the same arms in every release. With a baseline, the
    blocks are balanced on it. A `Design` or a run folder keeps its own blocks, if it is given with
    its salt and shares.

    `previous` continues a running experiment. It is a run folder, a `Design`, or the very table
    that an earlier call returned. Only a change of shares then moves anyone to another arm.

    Args:
        clusters: a table of (id, cluster), a `Design`, or a run folder
        settings: keywords, one for each option of `AssignSettings`

    Returns:
        (id, cluster, arm) for every node. The two-level scheme adds `level`, `strata` adds
        `stratum`, `saturation` its own column, and `previous` adds `joined_later`. With a layer,
        only the nodes in this experiment's traffic have a row. With `switch_every`, it is the
        schedule instead: (cluster, period, start, end, arm).

    References:
        Saveski and others (2017), for the two-level scheme.

    Example:
        >>> import pandas as pd, netexp_spark as ne
        >>> clusters = pd.DataFrame({"id": range(8), "cluster": list("aabbccdd")})
        >>> arms = ne.assign(clusters, salt="launch").toPandas()
        >>> arms.groupby("arm").cluster.nunique().to_dict()
        {'control': 2, 'treatment': 2}
        >>> first = ne.assign(clusters, salt="launch", arms="control=0.75,treatment=0.25")
        >>> ramped = ne.assign(clusters, previous=first, arms="control=0.25,treatment=0.75")
        >>> first.where("arm = 'treatment'").join(ramped.where("arm = 'control'"), "id").count()
        0
    """
    table = clusters.clusters if isinstance(clusters, Design) else clusters
    previous = settings.previous
    spark = session_for(
        table, settings.baseline, getattr(previous, "clusters", previous), settings.edges
    )
    members = check_clusters(clusters_table(spark, table))
    if (
        (made := recall(table, Assignment))
        and made.plan.layer
        and settings.layer == made.plan.layer
    ):
        members = made.members.select("id", "cluster")  # the whole layer, as in a run folder
    if settings.baseline is not None:
        known = KnownIds.in_frame(lambda: members)
        baseline = baseline_table(spark, settings.baseline, str(settings.metric), known)
        settings = settings.with_values(baseline=baseline)
    settings = with_node_columns(spark, settings, table, KnownIds.in_frame(lambda: members))
    made = make_assignment(spark, members, clusters, settings)
    return made.remembering_table() if (schedule := made.schedule) is None else schedule


def make_assignment(
    spark: SparkSession, members: DataFrame, source: Any, settings: AssignSettings
) -> Assignment:
    """`members` is (id, cluster), and `source` is what the user gave for it."""
    run = SourceRun.of(spark, source)
    ancestor = run.plan if run else recall(source, Plan)
    taken = ancestor.taken if ancestor else ()
    if settings.previous is not None:
        previous = _find_previous(spark, settings.previous)
        plan = previous.plan.continued(settings).descending_from(*taken)
        graph = None if settings.edges is None else as_graph(settings.edges, settings, spark)
        if graph and plan.kind:
            plan.kind.require_same(graph.kind, "--previous")
        if graph and graph.weighted:
            progress.warn("Weights play no part in placing newcomers. Every edge counts as one.")
        return continue_assignment(previous, plan, members, graph)
    plan = Plan.of(settings).descending_from(*taken)
    if run:
        plan = replace(plan, kind=run.plan.kind)
        if plan.salt == run.plan.salt and settings.baseline is None:
            return redraw(members, plan, run, settings)
    columns: Any = settings.columns_from
    made = randomise(members, plan, baseline_values(spark, settings), columns)
    return made.with_plan(balanced_on=settings.metric)


def _find_previous(spark: SparkSession, previous: object) -> Assignment:
    found = (
        previous.randomised if isinstance(previous, Design) else find_assignment(spark, previous)
    )
    if found is None:
        raise InputError(
            "previous must be a run folder, a Design, or the very table that assign returned. "
            "Any other table does not say how its arms were drawn."
        )
    return found
