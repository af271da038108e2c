"""From a user's table of edges to the checked rows that a graph is built from."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import double_or_null
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.ids import has_text, id_column, require_columns
from netexp_spark.graph.limits import BYTES_PER_EDGE
from netexp_spark.runtime.errors import InputError


def prepare_rows(
    edges: DataFrame, ends: tuple[str, str], weight: str | None, nodes: DataFrame | None
) -> tuple[DataFrame, int, int]:
    """(src, dst) and any weight, with how many rows `edges` has and how many are self-loops.

    All ids become strings if any is one. Each of `nodes` is added as a self-loop, which is how a
    row names a node without giving it an edge.
    """
    (src, dst), engine = ends, engine_of(edges)
    wanted = [id_column(edges, src).alias("src"), id_column(edges, dst).alias("dst")]
    if weight is not None:
        require_columns(edges, weight)
        wanted.append(double_or_null(weight).alias("weight"))
    rows = edges.select(*wanted)
    declared = None if nodes is None else nodes.select(id_column(nodes, "id").alias("id"))
    textual = has_text(rows, "src") or has_text(rows, "dst")
    if textual or (declared is not None and has_text(declared, "id")):
        rows = rows.withColumns({end: F.col(end).cast("string") for end in ("src", "dst")})
    row_count, self_loops = _count_sound_rows(rows, weight)
    engine.require_room(f"a graph of {row_count:,} edges", row_count * BYTES_PER_EDGE)
    if declared is not None:
        rows = rows.union(_as_self_loops(declared, rows))

    return rows, row_count, self_loops


def _count_sound_rows(rows: DataFrame, weight: str | None) -> tuple[int, int]:
    """The number of rows and of self-loops, after refusing missing ids and bad weights."""
    weights = F.lit(1.0) if weight is None else F.col("weight")
    total, loops, missing, bad_weights, heaviest = rows.agg(
        F.count("*"),
        F.count_if(F.col("src") == F.col("dst")),
        F.count_if(F.col("src").isNull() | F.col("dst").isNull()),
        F.count_if(weights.isNull() | ~weights.between(0, 1e290)),
        F.max(weights),
    ).collect()[0]
    if missing:
        raise InputError(f"{missing:,} of the edges have a null end. Filter them out first.")
    if bad_weights:
        raise InputError(
            f"{bad_weights:,} of the weights in {weight!r} are negative, missing, infinite or not "
            "numbers. Filter those edges out first, or leave the weight out."
        )
    if heaviest == 0:
        raise InputError(f"Every weight in {weight!r} is 0. Choose another column, or none.")
    return total, loops


def _as_self_loops(declared: DataFrame, like: DataFrame) -> DataFrame:
    if not declared.where(F.col("id").isNull()).isEmpty():
        raise InputError("The nodes include a null id. Filter it out first.")
    node = F.col("id").cast(like.schema["src"].dataType)
    weight = (F.lit(0.0).alias(name) for name in like.columns[2:])
    return declared.select(node.alias("src"), node.alias("dst"), *weight)
