"""The observed pairs, joined to the statistics of their bins, as DataFrames."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.cooccurrence.observed import Pairs
from netexp_spark.cooccurrence.pooling import Bins
from netexp_spark.cooccurrence.scores import PairScores
from netexp_spark.cooccurrence.shared_graph import SharedGraph
from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.shards import Arrays, Shared
from netexp_spark.runtime.arrays import Flags, Ints, places_within

_STATISTICS = ("expected", "sd", "leverage", "z", "p", "p_adjusted", "p_tail", "log10_p_tail")
_DETAILS = ("rank", "is_extrapolated")  # only for the report


@dataclass(frozen=True)
class Tables:
    shared: SharedGraph
    scored: Shared[tuple[Bins, PairScores]]
    least_observed: int
    names: Shared[pa.Array] | None = None  # of the items

    def all_pairs(self) -> DataFrame:
        return self._where(self.scored.value[1].observed >= self.least_observed).drop(*_DETAILS)

    def strongest(self, count: int) -> DataFrame:
        return self.strongest_in_detail(count).drop(*_DETAILS)

    def strongest_in_detail(self, count: int) -> DataFrame:
        reached = self.scored.value[1].share_of_top(count, self.least_observed) > 0
        return self._where(reached).orderBy("rank", "a", "b").limit(count)

    def significant(self, level: float) -> DataFrame:
        edges = self._where(self.passing(level)).drop(*_STATISTICS, *_DETAILS)
        return edges.toDF("src", "dst", "observed", *("src_name", "dst_name") * bool(self.names))

    def related(self, count: int) -> DataFrame:
        """(id, other, rank, observed, …): each node's strongest pairs."""
        pairs = self._where(self.scored.value[1].observed >= self.least_observed, count)
        ends = [("a", "b"), *[("a_name", "b_name")] * bool(self.names)]
        swapped = {one: F.col(other) for pair in ends for one, other in (pair, pair[::-1])}
        both = pairs.union(pairs.withColumns(swapped))
        place = F.row_number().over(Window.partitionBy("a").orderBy("rank", "b"))
        names = [F.col("a_name").alias("name"), F.col("b_name").alias("other_name")]
        first = F.col("a").alias("id"), F.col("b").alias("other"), place.alias("rank"), "observed"
        return both.select(*first, *_STATISTICS, *names * bool(self.names)).where(
            F.col("rank") <= count
        )

    def among(self, related: DataFrame) -> DataFrame:
        """The pairs in such a table, each once."""
        is_first = F.col("id") < F.col("other")
        ends = {"": ("id", "other")} | ({"_name": ("name", "other_name")} if self.names else {})
        ordered = [
            F.when(is_first, F.col(one)).otherwise(F.col(other)).alias(f"{end}{suffix}")
            for suffix, pair in ends.items()
            for end, (one, other) in zip("ab", (pair, pair[::-1]), strict=True)
        ]
        pairs = related.select(*ordered[:2], "observed", *_STATISTICS, *ordered[2:])
        return pairs.dropDuplicates(["a", "b"])

    def passing(self, level: float) -> Flags:
        scores = self.scored.value[1]
        return (scores.p_adjusted <= level) & (scores.observed >= self.least_observed)

    def _where(self, is_wanted: Flags, per_node: int | None = None) -> DataFrame:
        """With `per_node`, each block gives only the pairs that may be among a node's strongest."""
        ids, scored, engine, names = self.shared.ids, self.scored, self.shared.engine, self.names
        wanted = engine.share(np.packbits(is_wanted))

        def rows(pairs: Pairs) -> Arrays:
            bins, scores = scored.value
            at = scores.rows[bins.of(pairs)]
            kept = np.flatnonzero(np.unpackbits(wanted.value)[at])
            if per_node is not None:
                kept = kept[_is_among_strongest(pairs.at(kept), scores.ranks[at[kept]], per_node)]
            pairs = pairs.at(kept)
            named = (
                {f"{end}_name": names.value.take(getattr(pairs, end)) for end in "ab"}
                if names
                else {}
            )
            return {**columns_of(pairs, bins, scores, ids.value), **named}

        kind = "long" if pa.types.is_integer(ids.value.type) else "string"
        statistics = ", ".join(f"{name} double" for name in _STATISTICS)
        schema = (
            f"a {kind}, b {kind}, observed long, {statistics}, rank int, is_extrapolated boolean"
        )
        schema += ", a_name string, b_name string" * bool(names)
        return from_arrays(self.shared.pairs().map(rows), schema)


def _is_among_strongest(pairs: Pairs, ranks: Ints, count: int) -> Flags:
    """For either of its nodes. Ties go to the lower id."""
    nodes, others = np.append(pairs.a, pairs.b), np.append(pairs.b, pairs.a)
    places = places_within(nodes, np.tile(ranks, 2), others)
    return np.asarray((places.reshape(2, -1) < count).any(axis=0))


def columns_of(pairs: Pairs, bins: Bins, scores: PairScores, ids: pa.Array) -> Arrays:
    rows = scores.rows[bins.of(pairs)]
    return {
        "a": ids.take(pairs.a),
        "b": ids.take(pairs.b),
        "observed": pairs.observed,
        **{name: getattr(scores, name)[rows] for name in ("expected", "sd", "p", "p_adjusted")},
        "p_tail": np.exp(scores.log_p_tail[rows]),
        "log10_p_tail": scores.log_p_tail[rows] / np.log(10),
        "leverage": pairs.observed - scores.expected[rows],
        "z": pa.array(scores.z[rows], from_pandas=True),
        "rank": scores.ranks[rows],
        "is_extrapolated": scores.is_extrapolated[rows],
    }
