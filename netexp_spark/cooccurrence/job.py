"""`fdsm`: which pairs co-occur more than in random graphs with the same degrees.

1. Count how often each pair of items shares a user (`observed.py`).
2. Draw random graphs in which every node keeps its degree (`curveball.py`, `edge_swap.py`).
3. Count the same in each of them, pooled by the pair's two degrees (`pooling.py`).
4. A pair's p-value is the share of those counts that reach its own (`scores.py`). Where hardly any
   do, a law that is fitted to them gives it (`tails.py`).
"""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from netexp_spark.cooccurrence.chains import Walk, rounds_to_forget, safe_swaps
from netexp_spark.cooccurrence.mixing import mixing_of, most_striking
from netexp_spark.cooccurrence.observed import Pairs
from netexp_spark.cooccurrence.pooling import (
    Bins,
    Null,
    Pool,
    classes_of,
    degree_pair_of,
    find_observed_range,
)
from netexp_spark.cooccurrence.ppv import leaders_in, merge_leaders, ppv_of
from netexp_spark.cooccurrence.sampling import Sampler
from netexp_spark.cooccurrence.scores import PairScores
from netexp_spark.cooccurrence.settings import AUTO, FITTED, FdsmSettings
from netexp_spark.cooccurrence.shared_graph import SharedGraph
from netexp_spark.cooccurrence.swap_search import search
from netexp_spark.cooccurrence.tables import Tables, columns_of
from netexp_spark.cooccurrence.tails import Moments, log_tails
from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.engine.memory import require_driver_room
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.build import Counts
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints, offsets_of, spans
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.reported import Reported, reported

_BYTES_PER_BIN = 100
_HIGHEST_AUTOCORRELATION = 0.5
# A longer walk is tried on few samples, so it is held to a stricter limit.
_PILOT_SAMPLES, _PILOT_AUTOCORRELATION = 96, 0.3
_MOST_DOUBLINGS, _INTERVALS_TO_FORGET = 10, 8


@dataclass(frozen=True)
class Assessment(Reported):
    """What `fdsm` found."""

    pairs: DataFrame  # (a, b, observed, expected, sd, leverage, z, p, p_adjusted, p_tail, …)
    edges: DataFrame | None  # (src, dst, observed): the pairs that pass `significance`
    counts: Counts
    sampling: dict[str, Any]
    testing: dict[str, Any]
    ppv: dict[str, float] | None
    tables: Tables = field(repr=False)
    watched: list[dict[str, Any]] = field(repr=False)  # a few pairs, each with its own `draws`
    related: DataFrame | None = None  # (id, other, rank, observed, …), with `top_per_node`


@keywords_from(FdsmSettings)
@reported("fdsm")
def fdsm(edges: AnyTable, settings: FdsmSettings) -> Assessment:
    """Find the pairs that co-occur more than their popularity explains.

    Pairs are compared with random graphs in which every node keeps its degree: the fixed degree
    sequence model.

    Args:
        edges: a table of a bipartite graph, such as who liked what
        settings: keywords, one for each option of `FdsmSettings`

    Returns:
        An `Assessment`, with the table `pairs`, and any `edges` and `related`.

    References:
        Strona, Nappo, Boccacci, Fattorini and San-Miguel-Ayanz (2014), for Curveball.

    Example:
        >>> import pandas as pd, netexp_spark as ne
        >>> fans = [(user, film) for user in range(9) for film in ("Alien", "Aliens")]
        >>> others = [(user, f"film {(user * n) % 7}") for user in range(9, 40) for n in (1, 2)]
        >>> likes = pd.DataFrame(fans + others, columns=["src", "dst"])
        >>> best = ne.fdsm(likes, project="dst", samples=2000, top=1).pairs.first()
        >>> best.a, best.b, best.observed
        ('Alien', 'Aliens', 9)
    """
    spark = session_for(edges, settings.truth)
    edges = as_frame(edges, "edges", spark)
    truth = as_frame(settings.truth, "truth", spark)
    labels = as_frame(settings.labels, "labels", spark)
    engine, src, dst, project = engine_of(edges), settings.src, settings.dst, settings.project
    items = {"src": src, "dst": dst, src: src, dst: dst}.get(project)
    if items is None or src == dst:
        raise InputError(
            f"project must be one of two columns, {src!r} or {dst!r}, not {project!r}."
        )
    with progress.stage("count", "Counting co-occurrences"):
        shared = SharedGraph.of(edges, items, src if items == dst else dst)
        known = None if truth is None else shared.known_pairs(truth)
        names = None if labels is None else engine.share(shared.find_names(labels))
        graph = shared.graph.value
        bins, pairs, watched = _count_observed(shared)
    with progress.stage("tune", "Tuning the sampler"):
        walk, sampling = _tune_walk(shared, settings)

    def scored(null: Null) -> PairScores:
        return PairScores.of(bins, pairs, null, graph.possible_pairs, settings)

    def draw(walk: Walk) -> Null:
        sampler = Sampler(engine, shared.graph, pool, walk)
        if settings.samples != AUTO:
            return sampler.draw(int(settings.samples))
        null, sampling["agreement"] = sampler.draw_until_stable(scored, settings.level)
        return null

    steps = "swaps" if walk.method == "swap" else "rounds"
    with progress.stage("sample", "Drawing random graphs"):
        pool = Pool.of(graph, bins, np.column_stack(watched[:2]))
        null = draw(walk)
        is_users_choice = settings.has(steps) and settings.swaps != AUTO
        if _autocorrelation(null) > _HIGHEST_AUTOCORRELATION and not is_users_choice:
            walk = _lengthen_walk(shared, pool, walk)
            sampling |= {steps: walk.steps, "burn_in": walk.burn_in}
            null = draw(walk)
    with progress.stage("score", "Scoring the pairs"):
        scores, mixing = scored(null), mixing_of(null.traces)
        tables = Tables(shared, engine.share((bins, scores)), settings.min_cooccurrence, names)
        ppv = None if known is None else _measure_ppv(tables, known)
    if _autocorrelation(null) > _HIGHEST_AUTOCORRELATION:
        progress.warn(
            f"Consecutive samples are much alike, so p-values are rough. Raise --{steps}."
        )
    sampling |= {
        "samples": null.samples,
        "chains": len(null.traces),
        "classes": int(bins.classes.max()) + 1,
        "representatives": len(pool.classes),
        **asdict(mixing),
    }
    related = None if settings.top_per_node is None else tables.related(settings.top_per_node)
    if settings.top is not None:
        written = tables.strongest(settings.top)
    else:
        written = tables.all_pairs() if related is None else tables.among(related)
    return Assessment(
        written,
        None if settings.significance is None else tables.significant(settings.significance),
        shared.counts,
        sampling,
        _summarise_tests(tables, settings, null.samples),
        ppv,
        tables,
        _describe_watched(watched, tables, null),
        related,
    )


def _count_observed(shared: SharedGraph) -> tuple[Bins, Ints, Pairs]:
    """The histograms' bins, the number of observed pairs in each, and the pairs to watch."""
    graph, blocks = shared.graph, shared.pairs()
    classes = classes_of(graph.value)

    def require_room(bins: int) -> None:
        what = f"The null distributions of {classes.max() + 1:,} different degrees"
        require_driver_room(shared.engine, what, held=bins * _BYTES_PER_BIN, collected=bins * 24)

    require_room(int(classes.max()) ** 2 // 2)
    ranges = blocks.map_parts(lambda _, held: [find_observed_range(classes_of(graph.value), held)])
    bins = Bins.spanning(graph.value, ranges.aggregate(np.maximum))
    require_room(len(bins))
    pairs = blocks.map_parts(lambda _, held: [bins.count(held)]).aggregate(np.add)
    striking = blocks.map_parts(lambda _, held: [most_striking(graph.value, held)]).collect()
    return bins, pairs, most_striking(graph.value, striking)


def _describe_watched(watched: Pairs, tables: Tables, null: Null) -> list[dict[str, Any]]:
    """Each pair's row, how often it had each value in the samples, and its law up to those."""
    bins, scores = tables.scored.value
    rows = pa.table(dict(columns_of(watched, bins, scores, tables.shared.ids.value))).to_pylist()
    degree_pairs = degree_pair_of(bins.classes[watched.a], bins.classes[watched.b])
    draws = np.diff(offsets_of(null.histogram)[bins.offsets])[degree_pairs]
    traces = np.concatenate(list(null.traces.values()))
    ends = np.maximum(traces.max(axis=0), watched.observed) + 1
    moments = Moments.of(*bins.degrees_of(degree_pairs), null.moments[degree_pairs], draws)
    tails = log_tails(moments, offsets_of(ends), spans(0 * ends, ends)) / np.log(10)
    return [
        row | {"draws": np.bincount(trace), "log10_tails": tail}
        for row, trace, tail in zip(rows, traces.T, np.split(tails, np.cumsum(ends)), strict=False)
    ]


def _tune_walk(shared: SharedGraph, settings: FdsmSettings) -> tuple[Walk, dict[str, Any]]:
    """Decide the burn-in and the steps between samples. Also returns them for the summary."""
    graph, seed = shared.graph, settings.seed
    how: dict[str, Any] = {"sampler": settings.sampler}
    if settings.sampler == "curveball":
        steps = how["rounds"] = settings.rounds
        burn_in = rounds_to_forget(graph.value, seed)
    else:
        burn_in = how["safe_swaps"] = safe_swaps(graph.value.edges)
        if settings.swaps == AUTO:
            theta, threshold = settings.theta, settings.threshold
            how["search"] = asdict(search(shared.engine, graph, theta, threshold, seed))
            steps = how["swaps"] = how["search"].pop("swaps")
        else:
            steps = how["swaps"] = int(settings.swaps or burn_in)
    return Walk(settings.sampler, steps, burn_in, seed), how | {"burn_in": burn_in}


def _autocorrelation(null: Null) -> float:
    return max(mixing_of(null.traces).autocorrelation, default=0.0)


def _lengthen_walk(shared: SharedGraph, pool: Pool, walk: Walk) -> Walk:
    """Double the steps between samples until a pilot's samples are nearly independent.

    A chain that is slow to forget the last sample is as slow to forget the observed graph, so the
    burn-in grows too.
    """
    for _ in range(_MOST_DOUBLINGS):
        steps = 2 * walk.steps
        walk = replace(walk, steps=steps, burn_in=max(walk.burn_in, _INTERVALS_TO_FORGET * steps))
        progress.step(f"the samples were too alike; trying {steps:,} steps between them")
        pilot = Sampler(shared.engine, shared.graph, pool, walk).draw(_PILOT_SAMPLES)
        if _autocorrelation(pilot) <= _PILOT_AUTOCORRELATION:
            break
    return walk


def _measure_ppv(tables: Tables, truth: Ints) -> dict[str, float]:
    graph, scored = tables.shared.graph, tables.scored
    leaders = tables.shared.pairs().map(
        lambda pairs: leaders_in(pairs, truth, graph.value, *scored.value)
    )
    return {"k": len(truth)} | ppv_of(
        leaders.aggregate(lambda a, b: merge_leaders(a, b, len(truth))), truth
    )


def _summarise_tests(tables: Tables, settings: FdsmSettings, samples: int) -> dict[str, Any]:
    scores, graph = tables.scored.value[1], tables.shared.graph.value
    level, passing = settings.level, tables.passing(settings.level)
    is_counted = ~scores.is_fitted | (settings.adjust != FITTED)
    if (scores.hits[is_counted] == 0).any() and not (scores.p_adjusted <= level).any():
        # The lowest p-values fall no faster than the samples grow.
        needed = float(f"{samples * scores.p_adjusted.min() / level:.2g}")
        progress.warn(
            f"{samples:,} samples are too few for any pair to pass the correction for "
            f"{graph.possible_pairs:,} tests at {level:g}. "
            f"Raise --samples to {needed:,.0f} or more."
        )
    return {
        "nodes": len(graph.items),
        "pairs": int(scores.pairs.sum()),
        "tests": graph.possible_pairs,
        "correction": settings.correction,
        "level": level,
        "significant": int(scores.pairs[passing].sum()),
        "adjusted": settings.adjust,
        "extrapolated": int(scores.pairs[passing & scores.is_extrapolated].sum()),
        "not_fitted": int(scores.pairs[~scores.is_fitted].sum()),
    }
