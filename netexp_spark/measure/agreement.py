"""How far found communities agree with true ones, from the sizes of their intersections."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import exact_total, materialise, release
from netexp_spark.measure.covers import Cover
from netexp_spark.runtime import progress
from netexp_spark.runtime.reported import Reported
from netexp_spark.runtime.tally import Tally
from netexp_spark.runtime.wording import format_count


@dataclass(frozen=True)
class Agreements(Reported):
    """What `compare` found."""

    agreement: DataFrame  # (graph, mixing, method, communities, nmi, ari, overlapping_nmi)
    rows: list[dict[str, Any]] = field(repr=False)  # the same


def agreement(found: Cover, truth: Cover) -> dict[str, float | None]:
    """NMI, the adjusted Rand index and the overlapping NMI.

    The first two are None unless both covers are partitions. They leave out nodes that either
    lacks.
    """
    ones, others = found.members.toDF("node", "one"), truth.members.toDF("node", "other")
    both = ones.join(others, "node", "inner").groupBy("one", "other")
    overlaps = materialise(both.agg(F.count("*").alias("both")))
    scores: dict[str, float | None] = {"nmi": None, "ari": None}
    if found.is_partition and truth.is_partition and not overlaps.isEmpty():
        tallies = [_sizes(overlaps, *by) for by in (["one", "other"], ["one"], ["other"])]
        scores = dict(zip(scores, partition_scores(*tallies), strict=True))
        if absent := len(found.memberships) - tallies[0].total:
            progress.warn(
                f"NMI and ARI leave out {format_count(absent, 'node')} for lack of one of the two "
                "labels."
            )
    scores["overlapping_nmi"] = _overlapping_nmi(overlaps, ones, others, len(found.memberships))
    release(overlaps)
    return scores


def partition_scores(overlaps: Tally, ones: Tally, others: Tally) -> tuple[float, float]:
    """Mutual information over the mean of the two entropies, and the adjusted Rand index."""
    nodes = overlaps.total

    def entropy(sizes: Tally) -> float:
        return float(-(sizes.values / nodes * np.log(sizes.values / nodes)) @ sizes.counts)

    def pairs(sizes: Tally) -> int:
        return sum(
            math.comb(v, 2) * c
            for v, c in zip(sizes.values.tolist(), sizes.counts.tolist(), strict=True)
        )

    if len(overlaps) == len(ones) == len(others):
        return 1.0, 1.0
    entropies = entropy(ones) + entropy(others)
    by_chance = pairs(ones) * pairs(others) / math.comb(nodes, 2)
    rand = (pairs(overlaps) - by_chance) / ((pairs(ones) + pairs(others)) / 2 - by_chance)
    return max(0.0, 2 * (entropies - entropy(overlaps)) / entropies), rand


def _sizes(overlaps: DataFrame, *by: str) -> Tally:
    sizes = overlaps.groupBy(*by).agg(F.sum("both").alias("size"))
    return Tally.from_pairs(sizes.groupBy("size").count().collect())


def _overlapping_nmi(overlaps: DataFrame, ones: DataFrame, others: DataFrame, nodes: int) -> float:
    """That of McDaid, Greene and Hurley (2011), normalised by the larger entropy."""
    xs, ys = (
        ones.groupBy("one").agg(F.count("*").alias("x")),
        others.groupBy("other").agg(F.count("*").alias("y")),
    )
    # Two communities with no common node can only match if one holds a quarter of all nodes.
    apart = xs.where(4 * F.col("x") >= nodes).crossJoin(ys)
    apart = apart.union(xs.crossJoin(ys.where(4 * F.col("y") >= nodes)))
    pairs = (
        overlaps.join(xs, "one", "inner")
        .join(ys, "other", "inner")
        .unionByName(
            apart.join(overlaps, ["one", "other"], "left_anti").withColumn("both", F.lit(0))
        )
    )

    def bits(count: Column) -> Column:
        return F.when(count > 0, -count / nodes * F.log2(count / nodes)).otherwise(0.0)

    def entropy(size: str) -> Column:
        return bits(F.col(size)) + bits(nodes - F.col(size))

    x, y, both = F.col("x"), F.col("y"), F.col("both")
    alike, unlike = bits(both) + bits(nodes - x - y + both), bits(x - both) + bits(y - both)
    information = (entropy("x") + entropy("y") - alike - unlike).alias("information")
    matches = materialise(pairs.where(alike >= unlike).select("one", "other", information))
    shared, entropies = 0.0, []
    for sizes, name, size in ((xs, "one", "x"), (ys, "other", "y")):
        best = matches.groupBy(name).agg(F.max("information").alias("best"))
        totals = sizes.join(best, name, "left").agg(
            exact_total(F.col("best")), exact_total(entropy(size))
        )
        explained, total_entropy = map(float, totals.collect()[0])
        shared += explained / 2
        entropies.append(total_entropy)
    release(matches)
    return min(1.0, max(0.0, shared / max(entropies))) if max(entropies) else 1.0
