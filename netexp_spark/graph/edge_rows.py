"""From a user's table of edges to the checked rows that a graph is built from."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.base import Engine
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
    rows = _select(edges, ends, weight)
    declared = None if nodes is None else nodes.select(id_column(nodes, "id").alias("id"))
    textual = has_text(rows, "src") or has_text(rows, "dst")
    if textual or (declared is not None and has_text(declared, "id")):
        rows = rows.withColumns({end: F.col(end).cast("string") for end in ("src", "dst")})
    row_count, self_loops = _count_sound_rows(rows, weight, F.col("src") == F.col("dst"))
    if declared is not None:
        rows = rows.union(_as_self_loops(declared, rows))

    return rows, row_count, self_loops


def check_two_sided_rows(
    edges: DataFrame, ends: tuple[str, str], weight: str | None, listed: DataFrame | None
) -> tuple[DataFrame, DataFrame | None, int]:
    """(src, dst) and any weight, more nodes of the side `dst`, and the number of rows.

    Each side keeps its own type of id.
    """
    rows = _select(edges, ends, weight)
    if listed is not None:
        _require_no_null(listed)
        if has_text(rows, "dst") != has_text(listed, "dst"):
            rows, listed = (
                t.withColumn("dst", F.col("dst").cast("string")) for t in (rows, listed)
            )
    row_count, _ = _count_sound_rows(rows, weight, F.lit(False))
    if not row_count:
        raise InputError("The graph has no edges. Give it at least one.")
    return rows, listed, row_count


def require_room_for_edges(engine: Engine, edges: int) -> None:
    engine.require_room(f"a graph of {edges:,} edges", edges * BYTES_PER_EDGE)


def _select(edges: DataFrame, ends: tuple[str, str], weight: str | None) -> DataFrame:
    wanted = [id_column(edges, ends[0]).alias("src"), id_column(edges, ends[1]).alias("dst")]
    if weight is not None:
        require_columns(edges, weight)
        wanted.append(double_or_null(weight).alias("weight"))
    return edges.select(*wanted)


def _count_sound_rows(rows: DataFrame, weight: str | None, is_loop: Column) -> tuple[int, int]:
    """The number of rows and of self-loops, after refusing missing ids and bad weights."""
    weights = F.lit(1.0) if weight is None else F.col("weight")
    total, loops, missing, bad_weights, heaviest = rows.agg(
        F.count("*"),
        F.count_if(is_loop),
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
    require_room_for_edges(engine_of(rows), total)
    return total, loops


def _require_no_null(nodes: DataFrame) -> None:
    if not nodes.where(F.col(nodes.columns[0]).isNull()).isEmpty():
        raise InputError("The nodes include a null id. Filter it out first.")


def _as_self_loops(declared: DataFrame, like: DataFrame) -> DataFrame:
    _require_no_null(declared)
    node = F.col("id").cast(like.schema["src"].dataType)
    weight = (F.lit(0.0).alias(name) for name in like.columns[2:])
    return declared.select(node.alias("src"), node.alias("dst"), *weight)
