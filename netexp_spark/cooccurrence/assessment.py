"""`fdsm`: which pairs go together more than in random graphs with the same degrees."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from netexp_spark.cooccurrence.gathered import Gathered
from netexp_spark.cooccurrence.mixing import mixing_of, most_striking
from netexp_spark.cooccurrence.observed import Pairs
from netexp_spark.cooccurrence.pooling import Cells, Null, Pool, classes_of, observed_range
from netexp_spark.cooccurrence.samplers import Walk, rounds_to_forget, safe_swaps
from netexp_spark.cooccurrence.sampling import Sampler
from netexp_spark.cooccurrence.scores import Scores
from netexp_spark.cooccurrence.settings import AUTO, DEFAULT_ROUNDS, DEFAULT_THRESHOLD, Settings
from netexp_spark.cooccurrence.swap_search import search
from netexp_spark.cooccurrence.tables import Tables, columns_of
from netexp_spark.cooccurrence.truth import leaders_in, merged, ppv_of
from netexp_spark.engine.foreign import AnyTable, as_frame, session_for
from netexp_spark.engine.memory import require_driver_room
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.graph import Counts
from netexp_spark.runtime import progress
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.reported import Reported, reported

_USUAL_LEVEL = 0.05
_BYTES_PER_CELL = 100
_HIGHEST_AUTOCORRELATION = 0.5


@dataclass(frozen=True)
class Assessment(Reported):
    pairs: DataFrame  # (a, b, observed, expected, sd, leverage, z, p, p_adjusted)
    edges: DataFrame | None  # (src, dst, observed): the pairs that pass `significance`
    counts: Counts
    sampling: dict[str, Any]
    testing: dict[str, Any]
    ppv: dict[str, float] | None
    tables: Tables = field(repr=False)
    watched: list[dict[str, Any]] = field(repr=False)  # a few pairs, each with its own `draws`


@reported("fdsm")
def fdsm(
    edges: AnyTable,
    *,
    project: str,
    src: str = "src",
    dst: str = "dst",
    truth: AnyTable | None = None,
    **options: Any,
) -> Assessment:
    """Assess the pairs of nodes in the column `project`. The keywords follow the options.

    `truth` has a true pair in the first two columns of each row.
    """
    spark = session_for(edges, truth)
    edges = as_frame(edges, "edges", spark)
    truth = as_frame(truth, "truth", spark)
    engine = engine_of(edges)
    settings = Settings(**options)
    items = {"src": src, "dst": dst, src: src, dst: dst}.get(project)
    if items is None or src == dst:
        raise InputError(
            f"project must be one of two columns, {src!r} or {dst!r}, not {project!r}."
        )
    with progress.stage("count", "Counting co-occurrences"):
        gathered = Gathered.of(edges, items, src if items == dst else dst)
        known = None if truth is None else gathered.known_pairs(truth)
        graph = gathered.graph.value
        cells, pairs, watched = _census(gathered)
    with progress.stage("tune", "Tuning the sampler"):
        walk, sampling = _walk(gathered, settings)

    def scored(null: Null) -> Scores:
        return Scores.of(cells, pairs, null, graph.possible_pairs, settings.correction)

    with progress.stage("sample", "Drawing random graphs"):
        pool = Pool.of(graph, cells, np.column_stack(watched[:2]))
        sampler = Sampler(engine, gathered.graph, pool, walk)
        if settings.samples == AUTO:
            null, sampling["agreement"] = sampler.draw_until_stable(scored)
        else:
            null = sampler.draw(int(settings.samples))
    with progress.stage("score", "Scoring the pairs"):
        scores, mixing = scored(null), mixing_of(null.traces)
        tables = Tables(gathered, engine.share((cells, scores)), settings.min_cooccurrence)
        ppv = None if known is None else _ppv(tables, known)
    if max(mixing.autocorrelation, default=0) > _HIGHEST_AUTOCORRELATION:
        flag = "--swaps" if walk.method == "swap" else "--rounds"
        progress.warn(f"Consecutive samples are much alike, so p-values are rough. Raise {flag}.")
    sampling |= {
        "samples": null.samples,
        "chains": len(null.traces),
        "classes": int(cells.classes.max()) + 1,
        "representatives": len(pool.classes),
        **asdict(mixing),
    }
    described = pa.table(dict(columns_of(watched, cells, scores, gathered.ids.value))).to_pylist()
    draws = np.concatenate(list(null.traces.values())).T
    return Assessment(
        tables.all_pairs() if settings.top is None else tables.strongest(settings.top),
        None if settings.significance is None else tables.significant(settings.significance),
        gathered.counts,
        sampling,
        _testing(tables, settings, null.samples),
        ppv,
        tables,
        [row | {"draws": np.bincount(own)} for row, own in zip(described, draws, strict=True)],
    )


def _census(gathered: Gathered) -> tuple[Cells, Ints, Pairs]:
    """The cells, the number of pairs in each, and the pairs to watch."""
    graph, blocks = gathered.graph, gathered.pairs()
    classes = classes_of(graph.value)

    def require_room(cells: int) -> None:
        what = f"The null distributions of {classes.max() + 1:,} different degrees"
        require_driver_room(
            gathered.engine, what, held=cells * _BYTES_PER_CELL, collected=cells * 24
        )

    require_room(int(classes.max()) ** 2 // 2)
    ranges = blocks.map_parts(lambda _, own: [observed_range(classes_of(graph.value), own)])
    cells = Cells.spanning(classes, ranges.aggregate(np.maximum))
    require_room(len(cells))
    pairs = blocks.map_parts(lambda _, own: [cells.count(own)]).aggregate(np.add)
    striking = blocks.map_parts(lambda _, own: [most_striking(graph.value, own)]).collect()
    return cells, pairs, most_striking(graph.value, striking)


def _walk(gathered: Gathered, settings: Settings) -> tuple[Walk, dict[str, Any]]:
    graph, seed = gathered.graph, settings.seed
    how: dict[str, Any] = {"sampler": settings.method}
    if settings.method == "curveball":
        steps = how["rounds"] = settings.rounds or DEFAULT_ROUNDS
        burn_in = rounds_to_forget(graph.value, seed)
    else:
        burn_in = how["safe_swaps"] = safe_swaps(graph.value.edges)
        if settings.swaps == AUTO:
            theta, threshold = settings.theta or "mean", settings.threshold or DEFAULT_THRESHOLD
            how["search"] = asdict(search(gathered.engine, graph, theta, threshold, seed))
            steps = how["swaps"] = how["search"].pop("swaps")
        else:
            steps = how["swaps"] = int(settings.swaps or burn_in)
    return Walk(settings.method, steps, burn_in, seed), how | {"burn_in": burn_in}


def _ppv(tables: Tables, truth: Ints) -> dict[str, float]:
    graph, scored = tables.gathered.graph, tables.scored
    leaders = tables.gathered.pairs().map(
        lambda pairs: leaders_in(pairs, truth, graph.value, *scored.value)
    )
    return {"k": len(truth)} | ppv_of(
        leaders.aggregate(lambda a, b: merged(a, b, len(truth))), truth
    )


def _testing(tables: Tables, settings: Settings, samples: int) -> dict[str, Any]:
    scores, graph = tables.scored.value[1], tables.gathered.graph.value
    level = _USUAL_LEVEL if settings.significance is None else settings.significance
    if (scores.hits == 0).any() and not (scores.p_adjusted <= level).any():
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
        "significant": int(scores.pairs[tables.passing(level)].sum()),
    }
