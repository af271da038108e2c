"""Bringing a bipartite graph from a DataFrame to every executor, if it is small enough."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.observed import Pairs, blocks_of, pairs_in
from netexp_spark.cooccurrence.ppv import pack_pairs
from netexp_spark.cooccurrence.settings import MOST_EDGES
from netexp_spark.engine.base import Engine
from netexp_spark.engine.frames import count_rows, to_driver
from netexp_spark.engine.memory import require_driver_room
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.shards import Shards, Shared
from netexp_spark.graph.build import Counts
from netexp_spark.graph.ids import id_column
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints, distinct
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

_HELD_PER_ROW, _COLLECTED_PER_ROW = 64, 16  # bytes, besides any text
_BLOCKS_PER_TASK = 8


@dataclass(frozen=True)
class SharedGraph:
    engine: Engine
    graph: Shared[Bipartite]
    ids: Shared[pa.Array]  # of the items, in rising order
    counts: Counts

    @classmethod
    def of(cls, edges: DataFrame, items: str, users: str) -> "SharedGraph":
        engine = engine_of(edges)
        ends = edges.select(*(id_column(edges, end) for end in (items, users))).toDF("item", "user")
        rows = _count_within_limits(ends)
        table = to_driver(ends.distinct() if rows > MOST_EDGES else ends)
        (ids, item_numbers), (_, user_numbers) = map(_number_ids, table.columns)
        graph = Bipartite.of(item_numbers, user_numbers)
        counts = Counts(len(graph.items) + len(graph.users), graph.edges, 0, rows - graph.edges, 0)
        return cls(engine, engine.share(graph), engine.share(ids), counts)

    def pairs(self) -> Shards[Pairs]:
        """The pairs that co-occur.

        Listing them afresh for each use is quicker than caching them.
        """
        graph, engine = self.graph, self.engine
        blocks = blocks_of(graph.value)
        tasks = min(len(blocks), max(engine.cores, len(blocks) // _BLOCKS_PER_TASK))
        return engine.scatter(blocks, tasks).map(lambda block: pairs_in(graph.value, *block))

    def find_names(self, labels: DataFrame) -> pa.Array:
        """Each item's, from (id, name), or null. Of several, it has the first in order."""
        texts = self.ids.value.cast(pa.string())
        labels = labels.select(id_column(labels, "id").cast("string").alias("id"), "name")
        ours = labels.join(self.engine.from_driver(pa.table({"id": texts})), "id", "semi")
        named = to_driver(ours.groupBy("id").agg(F.min(F.col("name").cast("string"))))
        ids, names = (each.cast(pa.string()).combine_chunks() for each in named.columns)
        return names.take(pc.index_in(texts, ids))

    def known_pairs(self, truth: DataFrame) -> Ints:
        """The distinct pairs in a table's first two columns, packed."""
        if len(truth.columns) < 2:
            raise InputError("--truth needs two columns, with a pair of nodes in each row.")
        named = truth.select(*(id_column(truth, name).cast("string") for name in truth.columns[:2]))
        texts = self.ids.value.cast(pa.string())
        a, b = (
            pc.index_in(end, texts).fill_null(-1).to_numpy() for end in to_driver(named).columns
        )
        is_known = (a >= 0) & (b >= 0) & (a != b)
        if not is_known.any():
            raise InputError(
                "No row of --truth is a pair of nodes on the projected side. "
                "Check its first two columns, and --project."
            )
        if not is_known.all():
            progress.warn(
                f"{format_count(int((~is_known).sum()), 'row')} of --truth had no pair of nodes on "
                "the projected side. Such rows were left out."
            )
        return distinct(pack_pairs(a[is_known], b[is_known]))


def _count_within_limits(ends: DataFrame) -> int:
    texts = [F.octet_length(name) for name, kind in ends.dtypes if kind == "string"]
    rows, nulls, text = ends.agg(
        F.count("*"),
        F.count_if(F.col("item").isNull() | F.col("user").isNull()),
        F.avg(sum(texts, F.lit(0))),
    ).collect()[0]
    if nulls:
        raise InputError(f"{nulls:,} of the edges have a null end. Filter them out first.")
    if not rows:
        raise InputError("The graph has no edges. Give it at least one.")
    edges = count_rows(ends.distinct()) if rows > MOST_EDGES else rows
    if edges > MOST_EDGES:
        raise InputError(
            f"The graph has {edges:,} edges. Every task of fdsm holds all of them, and the limit "
            f"is {MOST_EDGES:,}. Take a part with --where, such as a sample of the other side."
        )
    require_driver_room(
        engine_of(ends),
        f"Gathering {edges:,} edges",
        held=int(edges * (_HELD_PER_ROW + text)),
        collected=int(edges * (_COLLECTED_PER_ROW + text)),
    )
    return rows


def _number_ids(ends: pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    ids = pc.unique(ends).sort()
    return ids, np.asarray(pc.index_in(ends, ids))
