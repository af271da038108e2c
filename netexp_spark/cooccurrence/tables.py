"""The observed pairs, joined to their cells' statistics, as DataFrames."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from netexp_spark.cooccurrence.gathered import Gathered
from netexp_spark.cooccurrence.observed import Pairs
from netexp_spark.cooccurrence.pooling import Cells
from netexp_spark.cooccurrence.scores import Scores
from netexp_spark.engine.base import Arrays
from netexp_spark.engine.frames import from_arrays
from netexp_spark.engine.shards import Shared
from netexp_spark.runtime.arrays import Flags

_STATISTICS = ("expected", "sd", "leverage", "z", "p", "p_adjusted")


@dataclass(frozen=True)
class Tables:
    gathered: Gathered
    scored: Shared[tuple[Cells, Scores]]
    least_observed: int

    def all_pairs(self) -> DataFrame:
        return self._where(self.scored.value[1].observed >= self.least_observed).drop("rank")

    def strongest(self, count: int) -> DataFrame:
        reached = self.scored.value[1].share_of_top(count, self.least_observed) > 0
        return self._where(reached).orderBy("rank", "a", "b").limit(count).drop("rank")

    def significant(self, level: float) -> DataFrame:
        edges = self._where(self.passing(level)).select("a", "b", "observed")
        return edges.toDF("src", "dst", "observed")

    def passing(self, level: float) -> Flags:
        scores = self.scored.value[1]
        return (scores.p_adjusted <= level) & (scores.observed >= self.least_observed)

    def _where(self, is_wanted: Flags) -> DataFrame:
        ids, scored, engine = self.gathered.ids, self.scored, self.gathered.engine
        wanted = engine.share(np.packbits(is_wanted))

        def rows(pairs: Pairs) -> Arrays:
            cells, scores = scored.value
            at = scores.rows[cells.of(pairs)]
            kept = np.flatnonzero(np.unpackbits(wanted.value)[at])
            return columns_of(pairs.at(kept), cells, scores, ids.value)

        kind = "long" if pa.types.is_integer(ids.value.type) else "string"
        statistics = ", ".join(f"{name} double" for name in _STATISTICS)
        schema = f"a {kind}, b {kind}, observed long, {statistics}, rank int"
        return from_arrays(self.gathered.pairs().map(rows), schema)


def columns_of(pairs: Pairs, cells: Cells, scores: Scores, ids: pa.Array) -> Arrays:
    rows = scores.rows[cells.of(pairs)]
    return {
        "a": ids.take(pairs.a),
        "b": ids.take(pairs.b),
        "observed": pairs.observed,
        **{name: getattr(scores, name)[rows] for name in ("expected", "sd", "p", "p_adjusted")},
        "leverage": pairs.observed - scores.expected[rows],
        "z": pa.array(scores.z[rows], from_pandas=True),
        "rank": scores.ranks[rows],
    }
