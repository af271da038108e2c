"""The multilevel partitioner beside its peers, and what it buys an experiment."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F
from scipy.spatial import KDTree

import netexp_spark as ne
from benchmarks.fast_partitioners import PARTITIONERS
from benchmarks.graphs import heavy_tailed_parquet, public
from benchmarks.measure import netexp, program
from benchmarks.pages import Comparison, table
from benchmarks.peers import metis, metis_labels
from netexp_spark.clustering.job import find_clusters
from netexp_spark.clustering.quality import measure
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT

_GRAPHS = ("bitcoin-otc.csv.gz", "email-enron.txt", "wiki-vote.txt", "facebook.txt", "dblp.csv.gz")


def clustering() -> Iterator[Comparison]:
    netexp("design", heavy_tailed_parquet(20_000))
    netexp("cluster", heavy_tailed_parquet(20_000), "--method", "nomas", "--workers", 2)
    graph = heavy_tailed_parquet(10**7)
    peer = program(metis, graph, 100)
    beside = f"METIS, leakage {peer.stages['leakage']:.3f}"
    for method in ("multilevel", "nomas"):
        run = netexp("cluster", graph, "--method", method, "-k", 100).during("cluster")
        yield (
            f"{method}, k = 100, leakage {run.summary['quality']['leakage']:.3f}",
            run,
            beside,
            peer,
        )


def leakage() -> str:
    rows, ratios = [], []
    for name in _GRAPHS:
        graph = _graph(name)
        [whole] = graph.whole().collect()
        for k in (10, 100):
            fast = [
                partition(whole.offsets, whole.neighbours, k) for partition in PARTITIONERS.values()
            ]
            ours = [
                find_clusters(graph, ClusterSettings(k=k, local_limit=limit)).labels
                for limit in (DEFAULT_LOCAL_LIMIT, graph.counts.edges // 20)
            ]
            found = [
                quality.leakage
                for quality in measure(graph, [*fast, metis_labels(whole, k), *ours])
            ]
            best = min(found[:2])
            ratios.append(np.array(found) / best)
            rows.append(
                (f"{name.split('.')[0]}, {k}", f"{best:.4f}", *(f"{r:.2f}" for r in ratios[-1]))
            )
    rows.append(
        ("Geometric mean", "", *(f"**{mean:.3f}**" for mean in np.exp(np.log(ratios).mean(0))))
    )
    return table(
        ("Graph, k", "The better leakage", *PARTITIONERS, "METIS", "netexp", "Distributed"), rows
    )


def meshes() -> str:
    ne.spark_session(engine="embedded")
    rows, grid = [], np.arange(400**2).reshape(400, 400)
    places = np.random.default_rng(1).random((100_000, 2))
    nearest = KDTree(places).query(places, 7)[1]
    for name, (src, dst) in {
        "A 400 × 400 grid": (np.append(grid[1:], grid[:, 1:]), np.append(grid[:-1], grid[:, :-1])),
        "100,000 places, each with its 6 nearest": (
            np.repeat(nearest[:, 0], 6),
            nearest[:, 1:].ravel(),
        ),
    }.items():
        graph = ne.Graph.from_edges(pa.table({"src": src, "dst": dst}))
        [whole] = graph.whole().collect()
        for k in (10, 100):
            ours = [
                find_clusters(graph, ClusterSettings(k=k, local_limit=limit, seed=1)).labels
                for limit in (DEFAULT_LOCAL_LIMIT, graph.counts.edges // 20, 0)
            ]
            peer, *found = (
                quality.leakage for quality in measure(graph, [metis_labels(whole, k), *ours])
            )
            rows.append(
                (f"{name}, k = {k}", f"{peer:.4f}", *(f"{leaked / peer:.2f}" for leaked in found))
            )
    return table(("Mesh", "METIS's leakage", "netexp", "Distributed", "`--local-limit 0`"), rows)


def refresh() -> str:
    rows = []
    for name in _GRAPHS:
        graph = _graph(name)
        edges, count = (
            graph.edges.toArrow().to_pandas().sort_values(["src", "dst"]),
            graph.counts.edges // 100,
        )
        kept = edges.sample(len(edges) - count, random_state=0)
        added = edges.sample(count, random_state=1).assign(
            dst=edges.dst.sample(count, random_state=2).to_numpy()
        )
        frames = map(graph.spark.createDataFrame, (kept, added))
        later = ne.Graph.from_edges(next(frames).union(next(frames)))
        before = ne.cluster(graph, k=100)
        after, fresh = ne.cluster(later, previous=before), ne.cluster(later, k=100)
        both = after.join(before.toDF("id", "earlier"), "id", "inner")
        [[moved]] = both.agg(F.avg((F.col("cluster") != F.col("earlier")).cast("int"))).collect()
        ratio = ne.quality(later, after).leakage / ne.quality(later, fresh).leakage
        rows.append((name.split(".")[0], f"{moved:.1%}", f"{ratio:.3f}"))
    return table(("Graph", "Nodes moved", "Leakage over a fresh run's"), rows)


def errors() -> str:
    graph = _graph("email-enron.txt")
    clusters = {
        "Multilevel": ne.cluster(graph, k=100),
        "NoMAS": ne.cluster(graph, method="nomas", k=100),
        "ε-net": ne.cluster(graph, method="epsnet"),
    }
    found = ne.simulate(graph, {**clusters, "Node by node": "unit"}, replicates=500)
    cells: dict[str, dict[str, str]] = {}
    for row in found.collect():
        cell = "–" if row.mse is None else f"{row.mse**0.5:.3f} ({row.coverage:.0%})"
        cells.setdefault(row.estimator, {})[row.clustering] = cell
    names = [*clusters, "Node by node"]
    return table(
        ("Estimator", *names),
        [(f"`{e}`", *(by_name.get(n, "–") for n in names)) for e, by_name in cells.items()],
    )


@cache
def _graph(name: str) -> ne.Graph:
    return ne.read_graph(ne.spark_session(engine="embedded"), public(f"graphs/{name}"))
