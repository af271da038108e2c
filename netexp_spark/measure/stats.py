"""`stats`: the figures by which graphs, and communities in them, are compared."""

from dataclasses import dataclass, field

from pyspark.sql import DataFrame

from netexp_spark.engine.foreign import AnyTable, as_frame
from netexp_spark.graph.graph import AnyGraph, as_graph
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT
from netexp_spark.measure.agreement import agreement
from netexp_spark.measure.communities import score
from netexp_spark.measure.components import component_sizes
from netexp_spark.measure.covers import cover_of
from netexp_spark.measure.degrees import degrees_of
from netexp_spark.measure.distances import effective_diameter, pairs_by_distance
from netexp_spark.measure.exponent import fit_tail
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError, require_whole
from netexp_spark.runtime.reported import Reported, reported
from netexp_spark.runtime.tally import Tally


@dataclass(frozen=True)
class Stats(Reported):
    stats: dict[str, float | None]
    degrees: DataFrame  # (id, degree, triangles)
    community_scores: DataFrame | None  # (community, size, internal_edges, …)
    tallies: dict[str, Tally] = field(repr=False)
    pairs_by_distance: list[int] = field(repr=False)
    mean_edges_by_size: dict[int, float] = field(repr=False)


@reported("stats")
def stats(
    graph: AnyGraph,
    *,
    communities: AnyTable | None = None,
    truth: AnyTable | None = None,
    unassigned: str | int | None = None,
    local_limit: int = DEFAULT_LOCAL_LIMIT,
    seed: int = 0,
) -> Stats:
    """`communities` and `truth` have a row for each membership: id, and community or cluster."""
    graph = as_graph(graph)
    communities = as_frame(communities, "communities", graph.spark)
    truth = as_frame(truth, "truth", graph.spark)
    require_whole("--local-limit", local_limit, least=0)
    require_whole("--seed", seed, least=-(2**63))
    if communities is None and (truth is not None or unassigned is not None):
        raise InputError("--truth and --unassigned need --communities. Give that too.")
    if graph.weighted:
        progress.warn("Weights play no part in these statistics. Every edge counts as one.")
    figures: dict[str, float | None] = {}
    tallies, scores = {}, None
    if communities is not None:
        with progress.stage("communities", "Measuring the communities"):
            cover = cover_of(graph, communities, "--communities", unassigned)
            if truth is not None:
                figures |= agreement(cover, cover_of(graph, truth, "--truth", unassigned))
            scores = score(graph, cover)
        tallies = {"sizes": scores.sizes, "memberships": cover.memberships}
        figures |= {
            "communities": len(scores.sizes),
            **_described("size", scores.sizes),
            **_described("membership", cover.memberships),
            "unassigned": cover.memberships.count_of(0),
            **{name: getattr(scores, name) for name in ("mixing", "modularity", "conductance")},
        }
    with progress.stage("triangles", "Counting triangles"):
        degrees = degrees_of(graph)
    with progress.stage("components", "Finding components"):
        components = component_sizes(graph, local_limit=local_limit)
    with progress.stage("distances", "Measuring distances"):
        pairs = pairs_by_distance(graph, local_limit=local_limit, seed=seed)
    return Stats(
        {
            **_described("degree", degrees.tally),
            **{
                name: getattr(degrees, name) for name in ("triangles", "clustering", "transitivity")
            },
            "components": len(components),
            "largest_component": components.largest,
            "effective_diameter": effective_diameter(pairs),
            **figures,
        },
        degrees.table,
        scores.table if scores else None,
        {"degrees": degrees.tally, **tallies},
        pairs,
        scores.mean_edges_by_size if scores else {},
    )


def _described(noun: str, tally: Tally) -> dict[str, float | None]:
    fit = fit_tail(tally)
    return {
        f"mean_{noun}": tally.mean,
        f"max_{noun}": tally.largest,
        f"{noun}_exponent": fit.exponent if fit else None,
        f"{noun}_tail_start": fit.start if fit else None,
    }
