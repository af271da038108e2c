"""Building the parts of a graph of any kind from a table of edges."""

from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import to_tables
from netexp_spark.engine.shards import Shards
from netexp_spark.graph.build import Built, Counts, block_count, build_blocks
from netexp_spark.graph.edge_rows import check_two_sided_rows, prepare_rows
from netexp_spark.graph.ids import Codebook, has_text, id_column
from netexp_spark.graph.kind import DIRECTED, TWO_SIDED, Kind
from netexp_spark.graph.two_sided import ITEMS, USERS
from netexp_spark.runtime.errors import InputError, require_whole

Ends = tuple[str, str]


class GraphParts(NamedTuple):
    """What `graph_of_kind` makes a graph of."""

    built: Built
    counts: Counts
    weighted: bool
    kind: Kind
    codebook: Codebook  # with two sides, that of the items
    user_codebook: Codebook = Codebook()


def kind_of(ends: Ends, *, directed: bool, randomise: object) -> tuple[Kind, Ends]:
    """The kind, and the two columns with the influenced one first."""
    if randomise is None:
        return Kind(DIRECTED, *ends) if directed else Kind(), ends
    names = [end.lower() for end in ends]
    if (side := str(randomise).lower()) not in (*names, "src", "dst"):
        raise InputError(
            f"--randomise {randomise} is neither end of the edges. Give {ends[0]} or {ends[1]}."
        )
    if (names if side in names else ["src", "dst"]).index(side) == 0:
        ends = ends[1], ends[0]
    return Kind(TWO_SIDED, *ends), ends


def build_from_rows(
    edges: DataFrame,
    ends: Ends,
    weight: str | None,
    nodes: DataFrame | None,
    kind: Kind,
    partitions: int | None = None,
) -> GraphParts:
    if kind.name == TWO_SIDED:
        return _build_two_sided(edges, ends, weight, nodes, kind, partitions)
    rows, row_count, self_loops = prepare_rows(edges, ends, weight, nodes)
    codebook = Codebook()
    if has_text(rows, "src"):
        codebook = Codebook.for_strings(rows.select(F.explode(F.array("src", "dst"))))
    coded = rows.withColumns({end: codebook.encode(F.col(end)) for end in ("src", "dst")})
    return build_from_tables(
        to_tables(coded),
        row_count,
        self_loops,
        kind,
        partitions,
        codebook,
        weighted=weight is not None,
    )


def build_from_tables(
    coded: Shards[pa.Table],
    rows: int,
    self_loops: int,
    kind: Kind,
    partitions: int | None = None,
    codebook: Codebook | None = None,
    *,
    weighted: bool = False,
) -> GraphParts:
    """For a graph with one side, from rows that are checked, counted and coded."""
    is_directed = kind.name == DIRECTED
    built, counts = _build(coded, rows, self_loops, partitions, is_directed=is_directed)
    return GraphParts(built, counts, weighted, kind, codebook or Codebook())


def _build_two_sided(
    edges: DataFrame,
    ends: Ends,
    weight: str | None,
    nodes: DataFrame | None,
    kind: Kind,
    partitions: int | None,
) -> GraphParts:
    """`nodes` adds items that have no edge."""
    listed = None if nodes is None else nodes.select(id_column(nodes, "id").alias("dst"))
    rows, listed, row_count = check_two_sided_rows(edges, ends, weight, listed)
    item_ids = rows.select("dst") if listed is None else rows.select("dst").union(listed)
    users, items = Codebook.for_side(rows.select("src"), USERS), Codebook.for_side(item_ids, ITEMS)
    coded = rows.withColumns({"src": users.encode(F.col("src")), "dst": items.encode(F.col("dst"))})
    if listed is not None:
        alone = items.encode(F.col("dst"))
        coded = coded.union(listed.select(alone, alone, *(F.lit(0.0) for _ in rows.columns[2:])))
    built, counts = _build(to_tables(coded), row_count, 0, partitions, is_directed=True)
    return GraphParts(built, counts, weight is not None, kind, items, users)


def _build(
    coded: Shards[pa.Table],
    rows: int,
    self_loops: int,
    partitions: int | None,
    *,
    is_directed: bool,
) -> tuple[Built, Counts]:
    if partitions is None:
        partitions = max(coded.engine.cores, block_count(rows))
    require_whole("partitions", partitions, least=1)
    built = build_blocks(coded, partitions, is_directed=is_directed)
    if (nodes := built.bounds[-1]) == 0:
        raise InputError("The graph has no edges and no nodes. Give it at least one.")
    duplicates = rows - self_loops - built.edges
    return built, Counts(nodes, built.edges, self_loops, duplicates, built.isolated)
