"""FDSM's fitted tail: against long runs, on graphs with no true pair, and beside `bicm`."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np
import pandas as pd

import netexp_spark as ne
from benchmarks.cooccurrence import film_series, liked_films
from benchmarks.graphs import cached, public
from benchmarks.measure import netexp, program
from benchmarks.pages import table
from netexp_spark.cooccurrence.bipartite import Bipartite
from netexp_spark.cooccurrence.chains import Walk, rounds_to_forget
from netexp_spark.cooccurrence.observed import blocks_of, pairs_in
from netexp_spark.cooccurrence.pooling import Bins, Null, Pool, classes_of, find_observed_range
from netexp_spark.cooccurrence.sampling import chains_for
from netexp_spark.cooccurrence.scores import PairScores
from netexp_spark.cooccurrence.settings import FdsmSettings

_SAMPLES, _LONG_RUN, _RANDOM_GRAPHS, _FEWEST_HITS = 1000, 40_000, 100, 30
_GRAPHS_PER_NULL = 10
_BONFERRONI = FdsmSettings(project="dst", correction="bonferroni")


def tails() -> str:
    rows, decades = [], range(2, 7)
    for name, graph in _graphs():
        [short], [long] = _score([graph], _SAMPLES, seed=0), _score([graph], _LONG_RUN, seed=1)
        ratios, cells = np.exp(short.log_p_tail) / long.p, []
        for decade in decades:
            in_decade = ratios[
                (long.hits >= _FEWEST_HITS) & (np.floor(-np.log10(long.p)) == decade)
            ]
            low, middle, high = (
                np.quantile(in_decade, (0.05, 0.5, 0.95)) if len(in_decade) else (0, 0, 0)
            )
            cells.append(f"{middle:.2f} ({low:.2f}–{high:.2f})" if len(in_decade) else "–")
        rows.append(
            (name, *cells, f"{short.pairs[~short.is_fitted].sum() / short.pairs.sum():.2%}")
        )
    return table(
        (f"Counted in {_LONG_RUN:,} samples", *(f"below 1e-{d}" for d in decades), "Not fitted"),
        rows,
    )


def false_pairs() -> str:
    rows = []
    for name, graph in _graphs():
        walk = Walk("curveball", rounds_to_forget(graph, 0), 0, seed=-1)
        dealt = [
            Bipartite.of(sample.items, sample.users)
            for sample in walk.samples(graph, 0, _RANDOM_GRAPHS)
        ]
        least = [
            scores.p_adjusted.min()
            for first in range(0, _RANDOM_GRAPHS, _GRAPHS_PER_NULL)
            for scores in _score(dealt[first : first + _GRAPHS_PER_NULL], _SAMPLES, first)
        ]
        rows.append((name, _RANDOM_GRAPHS, int((np.array(least) <= 0.05).sum())))
    return table(("Degrees", "Random graphs", "With any pair that passes Bonferroni at 0.05"), rows)


def significant() -> str:
    liked, path, run = liked_films(), cached("likes.parquet"), cached("significant")
    liked.to_parquet(path)
    truth = set(map(frozenset, film_series(set(liked.dst)).to_numpy()))
    named, rows = frozenset().union(*truth), []

    def row(name: str, seconds: float, found: pd.DataFrame) -> tuple[object, ...]:
        pairs = [pair for pair in map(frozenset, found.to_numpy()[:, :2]) if pair & named]
        hits = [pair in truth for pair in pairs]
        return (
            name,
            f"{len(found):,}",
            sum(hits),
            f"{np.mean(hits):.3f}" if hits else "–",
            f"{seconds:.0f}",
        )

    for name, options in {
        "Fitted, 1,000 samples": ("--samples", _SAMPLES),
        "Fitted, `--samples auto`": ("--samples", "auto"),
        "Counted, 10,000 samples": ("--adjust", "counted"),
    }.items():
        made = netexp("fdsm", path, "--project", "dst", *options, engine="embedded", out=run)
        pairs = pd.read_parquet(run / "pairs.parquet").query("p_adjusted <= 0.05")
        name += f" ({made.summary['sampling']['samples']:,})" * ("auto" in options)
        rows.append(row(name, made.seconds, pairs[["a", "b"]]))
    seconds = program(validate_with_bicm, path, found := cached("bicm.parquet")).seconds
    rows.append(row("`bicm`", seconds, pd.read_parquet(found)))
    header = "Significant pairs", f"Of the {len(truth)} in series", "PPV"
    return table(("", *header, "Seconds"), rows)


def validate_with_bicm(path: str, target: str) -> None:
    from bicm import BipartiteGraph

    edges = pd.read_parquet(path)
    graph = BipartiteGraph(edgelist=edges[["src", "dst"]].to_numpy())
    graph.compute_projection(
        rows=False, alpha=0.05, approx_method="poisson", threads_num=2, progress_bar=False
    )
    names, found = graph.cols_dict, []
    for one, others in graph.projected_cols_adj_list.items():
        found += [(names[one], names[other]) for other in others]
    pd.DataFrame(found, columns=["a", "b"]).to_parquet(target)


def _graphs() -> Iterator[tuple[str, Bipartite]]:
    liked, spark = liked_films(), ne.spark_session(engine="embedded")
    sparse = ne.read_bipartite(spark, public("graphs/ca-grqc.txt")).toArrow().to_pandas()
    for name, edges in (("Dense", liked), ("Sparse", sparse)):
        yield (
            name,
            Bipartite.of(
                pd.factorize(edges.dst, sort=True)[0], pd.factorize(edges.src, sort=True)[0]
            ),
        )


def _score(graphs: Sequence[Bipartite], samples: int, seed: int) -> list[PairScores]:
    """As the job does, without its tables. The graphs have the same degrees, and so one null."""
    graph = graphs[0]
    pairs = [[pairs_in(scored, *block) for block in blocks_of(scored)] for scored in graphs]
    bins = Bins.spanning(graph, find_observed_range(classes_of(graph), chain(*pairs)))
    pool, chains = Pool.of(graph, bins, np.empty((0, 2), np.int32)), chains_for(samples)
    walk = Walk("curveball", _BONFERRONI.rounds, rounds_to_forget(graph, seed), seed)
    with ThreadPoolExecutor(2) as threads:
        null = Null.__add__(*threads.map(lambda at: pool.draw(graph, walk, chains[at::2]), (0, 1)))
    return [
        PairScores.of(bins, bins.count(graph_pairs), null, graph.possible_pairs, _BONFERRONI)
        for graph_pairs in pairs
    ]
