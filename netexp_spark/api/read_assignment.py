"""`read_assignment`, whose table remembers the plan of a run folder."""

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.api.saved_assignment import find_assignment, load_plan
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.saturations import SATURATION
from netexp_spark.io.experiment_tables import open_assignment, read_alone
from netexp_spark.io.node_tables import ReadFrom
from netexp_spark.io.options import AssignmentReading
from netexp_spark.io.source import Readable
from netexp_spark.io.table import is_path
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.remembering import recall, remember


@keywords_from(AssignmentReading)
def read_assignment(spark: SparkSession, path: Readable, settings: AssignmentReading) -> DataFrame:
    r"""Read which arm each node was in.

    Args:
        spark: the session to read it in
        path: a file, folder, glob, URI, run folder or `table:NAME`; or a table in memory
        settings: keywords, one for each option of `AssignmentReading`

    Returns:
        (id, arm), and `cluster`, `level` and `joined_later` if the table has them. From a run
        folder, it remembers for `analyze` how the arms were drawn. A switchback gives its schedule.

    Example:
        >>> import pathlib, netexp_spark as ne
        >>> _ = pathlib.Path("table.csv").write_text("user_id,variant\n1,control\n2,new\n")
        >>> spark = ne.spark_session(engine="auto")
        >>> ne.read_assignment(spark, "table.csv").columns
        ['id', 'arm']
    """
    plan = recall(path, Plan) or load_plan(spark, path)
    if plan and plan.timetable and (made := find_assignment(spark, path)):
        return made.schedule  # type: ignore[return-value]
    saturation = SATURATION if plan and plan.saturations else None
    opened = open_assignment(spark, path, settings, saturation=saturation)
    table = read_alone(opened, settings.known)
    if is_path(path):
        remember(table, ReadFrom(path))
    return remember(table, plan) if plan else table
