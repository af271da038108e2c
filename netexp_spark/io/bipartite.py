"""Reading a bipartite graph, and lists of pairs of its nodes."""

from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.io.edges import end_fields
from netexp_spark.io.formats import Readable, open_table
from netexp_spark.io.node_tables import read_fields
from netexp_spark.io.options import EdgeReading, ReadOptions
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from

_ENDS = ("src", "dst")
_WITHOUT_SIDES = ("metis", "gml", "graphml", "pajek", "konect", "adjacency")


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
    table, src, dst = open_table(spark, path, settings, holds="edges"), settings.src, settings.dst
    fields = end_fields(table, src, dst, None, two_sided=True)
    if project not in _ENDS:
        at = table.position(project, "--project")
        if at not in (field.index for field in fields):
            if src is not None and dst is not None:
                raise InputError(
                    f"--project {project} is neither --src nor --dst. Name one of them."
                )
            src, dst = (src, at + 1) if dst is None else (at + 1, dst)
            fields = end_fields(table, src, dst, None, two_sided=True)
        [project] = [field.name for field in fields if field.index == at]
    if table.detected.get("format") in _WITHOUT_SIDES and not table.two_sided:
        progress.warn(
            f"{table.name} does not declare two sides, so the first end of each edge was taken as "
            "one side and the second as the other."
        )
    # As a label, the second side gets its own type of id, whatever the first side's is.
    apart = [fields[0], replace(fields[1], role="label")]
    return read_fields(table, "edges", apart, where=settings.where), project


def read_pairs(spark: SparkSession, path: Readable, options: ReadOptions) -> DataFrame:
    """Read a table of pairs of nodes as (src, dst)."""
    table = open_table(spark, path, options, holds="edges")
    return read_fields(table, "pairs", end_fields(table, None, None, None))
