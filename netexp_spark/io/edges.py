"""Reading a graph from any table of edges."""

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.foreign import is_spark_frame
from netexp_spark.engine.frames import count_rows
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import has_text
from netexp_spark.io.cells import Field
from netexp_spark.io.formats import Readable, open_table, saved_run_of
from netexp_spark.io.guess.ends import find_ends
from netexp_spark.io.guess.ids import KnownIds
from netexp_spark.io.input_summary import record
from netexp_spark.io.konect import load_final_state
from netexp_spark.io.node_tables import read_nodes
from netexp_spark.io.options import GraphReading
from netexp_spark.io.table import Table
from netexp_spark.io.values import IdKind, id_kind
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from


@keywords_from(GraphReading)
def read_graph(spark: SparkSession, path: Readable, settings: GraphReading) -> Graph:
    r"""Read an undirected simple graph. Whatever the keywords leave open is detected.

    Args:
        spark: the session to read it in
        path: a file, folder, glob, URI, run folder or `table:NAME`; or a table in memory
        settings: keywords, one for each option of `GraphReading`

    Returns:
        A `Graph`. Direction and self-loops are dropped, and repeated edges are merged.

    Example:
        >>> import pathlib, netexp_spark as ne
        >>> _ = pathlib.Path("table.csv").write_text("from;to\nann;bob\nbob;ann\nbob;cy\n")
        >>> spark = ne.spark_session(engine="auto")
        >>> ne.read_graph(spark, "table.csv").counts
        Counts(nodes=3, edges=2, self_loops=0, duplicates=1, isolated=0)
    """
    where, weight, nodes = settings.where, settings.weight, settings.nodes
    table = open_table(spark, path, settings, holds="edges")
    loaded = load_final_state(
        table, end_fields(table, settings.src, settings.dst, weight), where=where
    )
    try:
        record("edges", loaded.summary)
        edges, declared = loaded.frame, table.declared() if table.declared else None
        if table.two_sided:
            edges, declared = _separate_sides(edges, declared, table.name)
        if nodes is None and (run := saved_run_of(spark, path)) and "nodes" in run[1]["tables"]:
            nodes = run[0]
        known = KnownIds.in_frame(
            lambda: loaded.frame.select(F.explode(F.array("src", "dst")).alias("id"))
        )
        if callable(nodes):
            nodes = nodes(known)
        elif nodes is not None and not is_spark_frame(nodes):
            nodes = read_nodes(
                spark, nodes, known=known, prefix="nodes-", skip_bad_rows=settings.skip_bad_rows
            )
        if not loaded.rows and (where is not None or (nodes is None and declared is None)):
            remedy = "Loosen --where." if where is not None else "Check that it is the right file."
            raise InputError(f"{table.name} has no edges. {remedy}")
        listed = [frame for frame in (_cast_integer_ids(declared), nodes) if frame is not None]
        weighted = None if weight is None else "weight"
        graph = Graph.from_edges(edges, weight=weighted, nodes=_union_ids(listed))
    finally:
        loaded.release()
    if nodes is not None and (
        unlisted := graph.counts.nodes - count_rows(nodes.select("id").distinct())
    ):
        progress.warn(
            f"{unlisted:,} of the nodes in {table.name} are not in the list of nodes. "
            "They were kept."
        )
    return graph


def end_fields(
    table: Table,
    src: str | int | None,
    dst: str | int | None,
    weight: str | int | None,
    *,
    two_sided: bool = False,
) -> list[Field]:
    """The fields for an edge's two ends and any weight. Ends that are not given are guessed."""
    if not table.columns:
        raise InputError(f"{table.name} has no edges. Check that it is the right file.")
    first, second, third = (
        None if given is None else table.position(given, flag)
        for given, flag in ((src, "--src"), (dst, "--dst"), (weight, "--weight"))
    )
    first, second = find_ends(table, first, second, third, two_sided=two_sided)
    if first == second:
        raise InputError("--src and --dst are the same column. Give each end of an edge its own.")
    fields = [Field("src", first, "id"), Field("dst", second, "id")]
    return fields if third is None else [*fields, Field("weight", third, "weight")]


def _separate_sides(
    edges: DataFrame, declared: DataFrame | None, name: str
) -> tuple[DataFrame, DataFrame | None]:
    """Rename the nodes row:ID and column:ID, if the two sides of the graph share any id."""
    if declared is None:
        sides = [edges.select(F.col(end).alias("id")) for end in ("src", "dst")]
    else:
        sides = [declared.where(F.col("side") == side).select("id") for side in (0, 1)]
    if sides[0].intersect(sides[1]).isEmpty():
        return edges, declared
    progress.warn(
        f"The two sides of {name} share ids, so its nodes are named row:ID and column:ID."
    )
    edges = edges.withColumns({"src": _on_side(F.lit(0), "src"), "dst": _on_side(F.lit(1), "dst")})
    if declared is not None:
        declared = declared.withColumn("id", _on_side(F.col("side"), "id"))
    return edges, declared


def _on_side(side: Column, ids: str) -> Column:
    return F.concat(F.when(side == 0, "row:").otherwise("column:"), F.col(ids).cast("string"))


def _cast_integer_ids(declared: DataFrame | None) -> DataFrame | None:
    """Cast the ids of a file's declared nodes from text to integers, if all are integers."""
    if declared is None or not has_text(declared, "id"):
        return declared
    kinds = id_kind(F.col("id"), declared.schema["id"].dataType, as_typed_by_people=False)
    are_integers = declared.where(kinds != IdKind.INTEGER.value).isEmpty()
    return declared.select(F.col("id").cast("long")) if are_integers else declared


def _union_ids(lists: list[DataFrame]) -> DataFrame | None:
    """Join up to two lists of nodes. The ids become text if either list has text."""
    if len(lists) < 2:
        return next(iter(lists), None)
    kind = "string" if any(has_text(frame, "id") for frame in lists) else "long"
    return lists[0].select(F.col("id").cast(kind)).union(lists[1].select(F.col("id").cast(kind)))
