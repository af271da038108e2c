"""`assign`: give every cluster an arm, by one of the schemes in `schemes.py`."""

import os

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.api.saved_assignment import load_assignment
from netexp_spark.clustering.labels import check_clusters
from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.experiment.assignment.continuation import continue_assignment
from netexp_spark.experiment.assignment.schemes import Assignment, randomise, remembered_by
from netexp_spark.experiment.assignment.settings import AssignSettings
from netexp_spark.experiment.measurements import baseline_values
from netexp_spark.graph.given import as_graph
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from


@keywords_from(AssignSettings)
def assign(clusters: AnyTable, settings: AssignSettings) -> DataFrame:
    """Assign whole clusters to the arms of an experiment.

    The same clusters, salt and options give the same arms in every release. With a baseline, the
    blocks are balanced on it.

    `previous` continues a running experiment. It is a run folder, a `Design`, or the very table
    that an earlier call returned. Only a change of shares then moves anyone to another arm.

    Args:
        clusters: a table of (id, cluster)
        settings: keywords, one for each option of `AssignSettings`

    Returns:
        (id, cluster, arm) for every node. The two-level scheme adds `level`, and `previous` adds
        `joined_later`. With a layer, only the nodes in this experiment's traffic have a row.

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
    spark = session_for(clusters, settings.baseline, settings.previous, settings.edges)
    members = check_clusters(as_frame(clusters, "clusters", spark))
    return make_assignment(spark, members, settings).remembering_table()


def make_assignment(
    spark: SparkSession, members: DataFrame, settings: AssignSettings
) -> Assignment:
    if settings.previous is None:
        return randomise(members, settings.randomisation, baseline_values(spark, settings))
    previous = _find_previous(spark, settings.previous)
    how = settings.continue_from(previous.how)
    graph = None if settings.edges is None else as_graph(settings.edges, settings, spark)
    if graph and previous.kind:
        previous.kind.require_same(graph.kind, "--previous")
    if graph and graph.weighted:
        progress.warn("Weights play no part in placing newcomers. Every edge counts as one.")
    return continue_assignment(previous, how, members, graph)


def _find_previous(spark: SparkSession, previous: object) -> Assignment:
    if isinstance(previous, str | os.PathLike):
        return load_assignment(spark, previous)
    found = remembered_by(previous) or getattr(previous, "__dict__", {}).get("randomised")
    if not isinstance(found, Assignment):
        raise InputError(
            "previous must be a run folder, a Design, or the very table that assign returned. "
            "Any other table does not say how its arms were drawn."
        )
    return found
