"""Experiments on follower graphs and in marketplaces: leakage, coverage, and the cost of a hub."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

import netexp_spark as ne
from benchmarks import pages
from benchmarks.graphs import cached, heavy_tailed_parquet, public
from benchmarks.launches import EFFECT_REPLICATES, NULL_REPLICATES, NULL_WORLDS, SEED, SETTINGS
from benchmarks.measure import Measured, netexp
from netexp_spark.experiment.simulation.traits import known_edges

FOLLOWERS = {
    "wiki-vote": "graphs/wiki-vote.txt",
    "bitcoin-otc": "graphs/bitcoin-otc.csv.gz",
    "college-msg": "graphs/college-msg.txt",
}
# The last had no part in choosing the weights or the shapes.
MARKETS = {
    "MovieLens": "bipartite/movielens/ratings.csv",
    "wiki-vote": "graphs/wiki-vote.txt",
    "Unseen: bitcoin-otc": "graphs/bitcoin-otc.csv.gz",
}
_HUB_EDGES = 10_000_000


def followers() -> str:
    spark, leakages, cases = ne.spark_session(engine="embedded"), [], list[pd.DataFrame]()
    for name, file in FOLLOWERS.items():
        graph, undirected = (ne.read_graph(spark, public(file), directed=d) for d in (True, False))
        ours, plain = ne.design(graph), ne.design(undirected)
        same_k = ne.cluster(undirected, k=ours.quality.clusters)
        leakages.append(
            (
                name,
                f"{ours.quality.leakage:.3f} ({ours.chosen})",
                f"{ne.quality(graph, plain.clusters).leakage:.3f} ({plain.chosen})",
                f"{ne.quality(graph, same_k).leakage:.3f}",
            )
        )
        cases += _simulate(name, graph, {"0,0.15,0.15": "typical", "0,0.75,0.75": "five times"})
    header = "Directed leakage", "`design --directed`", "`design`", "Undirected, with the same k"
    return "\n\n".join((pages.table(header, leakages), _coverage(pd.concat(cases))))


def marketplaces() -> str:
    spark, errors, cases = ne.spark_session(engine="embedded"), [], list[pd.DataFrame]()
    for name, file in MARKETS.items():
        graph = ne.read_graph(spark, public(file), randomise="dst")
        plan = ne.design(graph)
        found = (
            ne.simulate(
                graph,
                {"item by item": "unit", plan.chosen: plan.clusters},
                model=["share", "hubs-both", "count", "saturating"],
                beta="0,0,2",
                replicates=EFFECT_REPLICATES,
                seed=SEED,
            )
            .toArrow()
            .to_pandas()
        )
        for clustering, group in found.groupby("clustering", sort=False):
            cells = (
                f"{mse**0.5:.2f} ({interval:.0%}, {covered:.0%})"
                for mse, interval, covered in zip(
                    group.mse, group.coverage, group.range_coverage, strict=True
                )
            )
            errors.append((name, clustering, *cells))
        cases += _simulate(name, graph, {"0,0,0.3": "typical", "0,0,1.5": "five times"})
    header = ("RMSE for an effect of 2 (interval covers, range covers)", "Design")
    worlds = "`share`", "`hubs-both`", "`count`", "`saturating`"
    return "\n\n".join((pages.table((*header, *worlds), errors), _coverage(pd.concat(cases))))


def _simulate(name: str, graph: ne.Graph, effects: dict[str, str]) -> Iterator[pd.DataFrame]:
    is_two_sided = graph.randomised is not graph
    kind: dict[str, Any] = {"randomise": "dst"} if is_two_sided else {"directed": True}
    for setting, (treated, unknown) in SETTINGS.items():
        print(f"{name}: {setting}", file=sys.stderr, flush=True)
        known = graph
        if unknown:  # the design must not see them either, or it would keep them inside clusters
            edges = graph.filter_edges(known_edges(unknown, SEED)).edges
            known = ne.Graph.from_edges(edges, nodes=graph.vertices, **kind)
        clusters = ne.design(known, arms={"control": 1 - treated, "treatment": treated}).clusters
        nulls = [*NULL_WORLDS, "share", "revenue", "conversion"]
        for models, betas, replicates in (
            (
                [w for w in nulls if not is_two_sided or w != "null-triangles"],
                ["0,0,0"],
                NULL_REPLICATES,
            ),
            (["realistic"], list(effects), EFFECT_REPLICATES),
        ):
            errors = (
                ne.simulate(
                    graph,
                    clusters,
                    model=models,
                    beta=betas,
                    replicates=replicates,
                    estimators=["corrected"],
                    treated_share=treated,
                    unknown_edges=unknown,
                    seed=SEED,
                )
                .toArrow()
                .to_pandas()
            )
            errors = errors[(errors.beta == "0,0,0") | ~errors.model.isin(NULL_WORLDS)]
            yield errors.assign(graph=name, setting=setting, effect=errors.beta.map(effects))


def _coverage(cases: pd.DataFrame) -> str:
    rows, failures = [], []
    for name, group in cases.groupby("graph", sort=False):
        null, typical = group[group.effect.isna()], group[group.effect == "typical"]
        typical = typical[~typical.model.isin(("revenue", "conversion"))]
        rows.append(
            (
                *(name, f"{null.power.mean():.1%} / {null.power.max():.1%}", len(group)),
                *(int((group[column] >= 0.9).sum()) for column in ("coverage", "range_coverage")),
                *(
                    f"{column.median():.2f}"
                    for column in (typical.mse**0.5, typical.width, typical.range_width)
                ),
            )
        )
        failed = group[group.range_coverage < 0.9].fillna({"effect": "none"})
        for (world, effect), each in failed.groupby(["model", "effect"], sort=False):
            covered = (
                f"{c:.0%} ({s})" for c, s in zip(each.range_coverage, each.setting, strict=True)
            )
            failures.append((name, f"`{world}`", effect, ", ".join(covered)))
    header = (
        *("Graph", "False findings, mean / worst", "Cases", "Interval covers 90%"),
        *("Range covers 90%", "RMSE", "Interval's width", "Range's width"),
    )
    listed = pages.table(("Under 90%", "World", "Effect", "Range covers"), failures)
    return pages.table(header, rows) + (f"\n\n{listed}" if failures else "")


def hubs() -> str:
    """`design` and `analyze` on 10 million edges, with and without one enormous node."""
    rows = []
    for name, flags in (("followed", ["--directed"]), ("user", ["--randomise", "dst"])):
        usual, with_hub = (_design_and_analyze(_edges(hub), flags) for hub in (None, name))
        for job, plain, hub in zip(("design", "analyze"), usual, with_hub, strict=True):
            seconds = (
                f"{plain.seconds:.0f} / {hub.seconds:.0f}",
                f"{hub.seconds / plain.seconds:.2f}",
            )
            memory = (
                f"{plain.peak_gb:.1f} / {hub.peak_gb:.1f}",
                f"{hub.peak_gb / plain.peak_gb:.2f}",
            )
            rows.append((f"`{job} {flags[0]}`", *seconds, *memory))
    return pages.table(("Usual / with the hub", "Seconds", "Ratio", "Peak GB", "Ratio"), rows)


def _edges(hub: str | None) -> Path:
    """Node 0 is followed by a tenth of the nodes, or is a user that links to a tenth of them."""
    usual = heavy_tailed_parquet(_HUB_EDGES)
    if hub is None:
        return usual
    others, path = np.arange(1, _HUB_EDGES // 10, 10), cached(f"hub-{hub}.parquet")
    ends = (others, 0 * others) if hub == "followed" else (0 * others, others)
    added = pa.table(dict(zip(("src", "dst"), ends, strict=True)))
    parquet.write_table(
        pa.concat_tables([parquet.read_table(usual), added]), path, row_group_size=2**20
    )
    return path


def _design_and_analyze(edges: Path, flags: list[str]) -> tuple[Measured, Measured]:
    plan, outcomes, nodes = cached("hub-plan"), cached("hub-outcomes.parquet"), _HUB_EDGES // 10
    spend = np.random.default_rng(0).normal(size=nodes)
    parquet.write_table(pa.table({"id": np.arange(nodes), "spend": spend}), outcomes)
    designed = netexp("design", edges, *flags, engine="embedded", out=plan)
    how = "--assignment", plan, "--metric", "spend", "--edges", edges
    return designed, netexp("analyze", outcomes, *how, *flags, engine="embedded")
