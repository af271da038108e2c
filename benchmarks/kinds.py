"""Experiments on follower graphs and in marketplaces: leakage, coverage, and the cost of a hub."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

import netexp_spark as ne
from benchmarks import pages
from benchmarks.graphs import cached, heavy_tailed_parquet, public
from benchmarks.launch_tables import SETTINGS, by_graph
from benchmarks.launches import EFFECT_REPLICATES, Job, list_jobs, run_jobs
from benchmarks.measure import Measured, netexp
from benchmarks.rehearsals import SEED

FOLLOWERS = {
    "wiki-vote": "graphs/wiki-vote.txt",
    "bitcoin-otc": "graphs/bitcoin-otc.csv.gz",
    "college-msg": "graphs/college-msg.txt",
}
# The last had no part in setting the estimator's constants.
MARKETS = {
    "MovieLens": "bipartite/movielens/ratings.csv",
    "wiki-vote": "graphs/wiki-vote.txt",
    "Unseen: bitcoin-otc": "graphs/bitcoin-otc.csv.gz",
}
_HUB_EDGES = 10_000_000


def followers() -> str:
    spark, leakages, jobs = ne.spark_session(engine="embedded"), [], list[Job]()
    for name, file in FOLLOWERS.items():
        graph, undirected = (ne.read_graph(spark, public(file), directed=d) for d in (True, False))
        ours, plain = ne.design(graph), ne.design(undirected)
        same_k = ne.cluster(undirected, method="leiden", k=round(ours.quality.effective_clusters))
        leakages.append(
            (
                name,
                f"{ours.quality.leakage:.3f} ({ours.chosen})",
                f"{ne.quality(graph, plain.clusters).leakage:.3f} ({plain.chosen})",
                f"{ne.quality(graph, same_k).leakage:.3f}",
            )
        )
        jobs += list_jobs(name, graph, SETTINGS)
    header = "Directed leakage", "`design --directed`", "`design`", "Undirected, with the same k"
    return "\n\n".join((pages.table(header, leakages), by_graph(run_jobs("followers", jobs))))


def marketplaces() -> str:
    spark, errors, jobs = ne.spark_session(engine="embedded"), [], list[Job]()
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
        jobs += list_jobs(name, graph, SETTINGS)
    header = ("RMSE for an effect of 2 (interval covers, range covers)", "Design")
    worlds = "`share`", "`hubs-both`", "`count`", "`saturating`"
    return "\n\n".join(
        (pages.table((*header, *worlds), errors), by_graph(run_jobs("marketplaces", jobs)))
    )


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
    shutil.rmtree(plan, ignore_errors=True)  # `design` refuses to change an earlier run's arms
    designed = netexp("design", edges, *flags, engine="embedded", out=plan)
    how = "--assignment", plan, "--metric", "spend", "--edges", edges
    return designed, netexp("analyze", outcomes, *how, *flags, engine="embedded")
