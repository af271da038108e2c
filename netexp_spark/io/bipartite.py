"""Reading a graph with two sides, pairs of its nodes, and their names."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.io.edges import end_fields
from netexp_spark.io.formats import Readable, open_table
from netexp_spark.io.node_tables import ColumnName, read_fields
from netexp_spark.io.options import ReadOptions
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_ENDS = ("src", "dst")
_WITHOUT_SIDES = ("metis", "gml", "graphml", "pajek", "konect", "adjacency")


def read_bipartite(
    spark: SparkSession,
    path: Readable,
    *,
    src: ColumnName | None = None,
    dst: ColumnName | None = None,
    where: str | None = None,
    **reading: Any,
) -> DataFrame:
    """(src, dst), with any repeats. The same id on both sides names two nodes."""
    return read_with_side(spark, path, "dst", src=src, dst=dst, where=where, **reading)[0]


def read_with_side(
    spark: SparkSession,
    path: Readable,
    project: str,
    *,
    src: ColumnName | None,
    dst: ColumnName | None,
    where: str | None,
    **reading: Any,
) -> tuple[DataFrame, str]:
    """Also which of `src` and `dst` the column `project` became."""
    table = open_table(spark, path, ReadOptions(**reading), holds="edges")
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
    apart = [
        fields[0],
        replace(fields[1], role="label"),
    ]  # so that each side has its own type of id
    return read_fields(table, "edges", apart, where=where), project


def read_pairs(spark: SparkSession, path: Readable, **reading: Any) -> DataFrame:
    table = open_table(spark, path, ReadOptions(**reading), holds="edges")
    return read_fields(table, "pairs", end_fields(table, None, None, None))
