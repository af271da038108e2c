"""Reading a bipartite graph, and lists of pairs of its nodes."""

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.io.ends import end_fields, sided_fields
from netexp_spark.io.formats import open_table
from netexp_spark.io.node_tables import read_fields
from netexp_spark.io.options import EdgeReading, ReadOptions
from netexp_spark.io.source import Readable
from netexp_spark.runtime.keywords import keywords_from


@keywords_from(EdgeReading)
def read_bipartite(spark: SparkSession, path: Readable, settings: EdgeReading) -> DataFrame:
    r"""Read a graph with two sides, for `fdsm`. The same id on both sides names two nodes.

    Args:
        spark: the session to read it in
        path: a file, folder, glob, URI, run folder or `table:NAME`; or a table in memory
        settings: keywords, one for each option of `EdgeReading`

    Returns:
        (src, dst), with any repeats.

    Example:
        >>> import pathlib, netexp_spark as ne
        >>> _ = pathlib.Path("table.csv").write_text("user,film\n1,Alien\n")
        >>> spark = ne.spark_session(engine="auto")
        >>> ne.read_bipartite(spark, "table.csv").first()
        Row(src=1, dst='Alien')
    """
    return read_with_side(spark, path, "dst", settings)[0]


def read_with_side(
    spark: SparkSession, path: Readable, project: str, settings: EdgeReading
) -> tuple[DataFrame, str]:
    """Read the edges, and say whether the column `project` became their `src` or their `dst`."""
    table = open_table(spark, path, settings, holds="edges")
    fields, side = sided_fields(table, project, "--project", settings)
    return read_fields(table, "edges", fields, where=settings.where), side


def read_pairs(spark: SparkSession, path: Readable, options: ReadOptions) -> DataFrame:
    """Read a table of pairs of nodes as (src, dst)."""
    table = open_table(spark, path, options, holds="edges")
    return read_fields(table, "pairs", end_fields(table, None, None, None))
