"""The observed pairs, joined to the statistics of their bins, as DataFrames."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from netexp_spark.cooccurrence.observed import Pairs
from netexp_spark.cooccurrence.pooling import Bins
from netexp_spark.cooccurrence.scores import PairScores
from netexp_spark.cooccurrence.shared_graph import SharedGraph
from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.shards import Arrays, Shared
from netexp_spark.runtime.arrays import Flags

_STATISTICS = ("expected", "sd", "leverage", "z", "p", "p_adjusted", "p_tail", "log10_p_tail")
_DETAILS = ("rank", "is_extrapolated")  # only for the report


@dataclass(frozen=True)
class Tables:
    shared: SharedGraph
    scored: Shared[tuple[Bins, PairScores]]
    least_observed: int

    def all_pairs(self) -> DataFrame:
        return self._where(self.scored.value[1].observed >= self.least_observed).drop(*_DETAILS)

    def strongest(self, count: int) -> DataFrame:
        return self.strongest_in_detail(count).drop(*_DETAILS)

    def strongest_in_detail(self, count: int) -> DataFrame:
        reached = self.scored.value[1].share_of_top(count, self.least_observed) > 0
        return self._where(reached).orderBy("rank", "a", "b").limit(count)

    def significant(self, level: float) -> DataFrame:
        edges = self._where(self.passing(level)).select("a", "b", "observed")
        return edges.toDF("src", "dst", "observed")

    def passing(self, level: float) -> Flags:
        scores = self.scored.value[1]
        return (scores.p_adjusted <= level) & (scores.observed >= self.least_observed)

    def _where(self, is_wanted: Flags) -> DataFrame:
        ids, scored, engine = self.shared.ids, self.scored, self.shared.engine
        wanted = engine.share(np.packbits(is_wanted))

        def rows(pairs: Pairs) -> Arrays:
            bins, scores = scored.value
            at = scores.rows[bins.of(pairs)]
            kept = np.flatnonzero(np.unpackbits(wanted.value)[at])
            return columns_of(pairs.at(kept), bins, scores, ids.value)

        kind = "long" if pa.types.is_integer(ids.value.type) else "string"
        statistics = ", ".join(f"{name} double" for name in _STATISTICS)
        schema = (
            f"a {kind}, b {kind}, observed long, {statistics}, rank int, is_extrapolated boolean"
        )
        return from_arrays(self.shared.pairs().map(rows), schema)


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
