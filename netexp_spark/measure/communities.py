"""How well communities fit a graph: mixing, modularity, conductance and density."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import exact_total
from netexp_spark.graph.graph import Graph
from netexp_spark.measure.covers import UNIT, Cover, community_sums
from netexp_spark.runtime.tally import Tally


@dataclass(frozen=True)
class CommunityScores:
    table: DataFrame  # (community, size, internal_edges, external_edges, conductance)
    sizes: Tally
    mean_edges_by_size: dict[int, float]
    mixing: float  # the share of edges whose ends have no community in common
    modularity: float  # Shen's extension, which is Newman's where communities do not overlap
    conductance: float | None  # the mean over the communities that have one


def score_communities(graph: Graph, cover: Cover) -> CommunityScores:
    sums, inside = community_sums(graph, cover)
    ends, volume = 2 * graph.counts.edges, F.col("volume")
    leaving = volume - F.col("inner_ends")
    conductance = F.try_divide(leaving, F.least(volume, ends - volume))
    internal = F.shiftright("inner_ends", 1)
    whole = float(max(1, ends) * UNIT)
    gain = F.col("shared_inner_ends") / whole - (F.col("shared_volume") / whole) ** 2
    by_size = (
        sums.groupBy("size")
        .agg(
            F.count("*"),
            F.sum(internal),
            exact_total(gain),
            exact_total(conductance),
            F.count(conductance),
        )
        .collect()
    )
    sizes, counts, edges, gains, conductances, measured = zip(*by_size, strict=True)
    table = sums.join(cover.names, "number", "inner").select(
        "community",
        "size",
        internal.alias("internal_edges"),
        leaving.alias("external_edges"),
        conductance.alias("conductance"),
    )
    return CommunityScores(
        table,
        Tally.from_pairs(zip(sizes, counts, strict=True)),
        {
            size: total / count
            for size, total, count in sorted(zip(sizes, edges, counts, strict=True))
        },
        1 - inside / graph.counts.edges if ends else 0.0,
        float(sum(gains)),
        float(sum(conductances) / sum(measured)) if sum(measured) else None,
    )
