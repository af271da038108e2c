"""`assign`: give every cluster an arm, by one of the schemes in `schemes.py`."""

from pyspark.sql import DataFrame

from netexp_spark.clustering.labels import check_clusters
from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.experiment.assignment.schemes import randomise
from netexp_spark.experiment.assignment.settings import AssignSettings
from netexp_spark.experiment.measurements import baseline_values
from netexp_spark.runtime.keywords import keywords_from


@keywords_from(AssignSettings)
def assign(clusters: AnyTable, settings: AssignSettings) -> DataFrame:
    """Assign whole clusters to the arms of an experiment.

    The same clusters, salt and options give the same arms in every release. With a baseline, the
    blocks are balanced on it.

    Args:
        clusters: a table of (id, cluster)
        settings: keywords, one for each option of `AssignSettings`

    Returns:
        (id, cluster, arm) for every node. The two-level scheme adds `level`.

    References:
        Saveski and others (2017), for the two-level scheme.

    Example:
        >>> import pandas as pd, netexp_spark as ne
        >>> clusters = pd.DataFrame({"id": range(8), "cluster": list("aabbccdd")})
        >>> arms = ne.assign(clusters, salt="launch").toPandas()
        >>> arms.groupby("arm").cluster.nunique().to_dict()
        {'control': 2, 'treatment': 2}
    """
    spark = session_for(clusters, settings.baseline)
    members = check_clusters(as_frame(clusters, "clusters", spark))
    return randomise(members, settings.randomisation, baseline_values(spark, settings)).nodes
