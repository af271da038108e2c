"""The multilevel partitioner beside METIS and KaHIP, and what it buys an experiment."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from pyspark.sql import functions as F

import netexp_spark as ne
from benchmarks.graphs import heavy_tailed_parquet, public
from benchmarks.measure import netexp, program
from benchmarks.pages import Comparison, table
from benchmarks.peers import kahip_labels, metis, metis_labels
from netexp_spark.clustering.job import find_clusters
from netexp_spark.clustering.multilevel.job import weigh_edges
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
    runs = {}
    for method in ("multilevel", "nomas"):
        runs[method] = run = netexp("cluster", graph, "--method", method, "-k", 100).during(
            "cluster"
        )
        yield (
            f"{method}, k = 100, leakage {run.summary['quality']['leakage']:.3f}",
            run,
            beside,
            peer,
        )
    yield "`design`", netexp("design", graph).during("cluster"), "multilevel", runs["multilevel"]


def leakage() -> str:
    rows, ratios = [], []
    for name in _GRAPHS:
        graph = _graph(name)
        [whole] = graph.whole().collect()
        shares = np.ceil(weigh_edges(whole, "leakage").weights / 2**10).astype(np.int64)
        for k in (10, 100):
            peers = metis_labels(whole, k), metis_labels(whole, k, shares), kahip_labels(whole, k)
            ours = [
                find_clusters(graph, ClusterSettings(k=k, objective=aim, local_limit=limit)).labels
                for aim in ("leakage", "cut")
                for limit in (DEFAULT_LOCAL_LIMIT, graph.counts.edges // 20)
            ]
            base, *others = measure(graph, [*peers, *ours])
            ratios.append([own.leakage / base.leakage for own in others[:4]])
            ratios[-1] += [own.cut / base.cut for own in (others[1], *others[4:])]
            figures = [f"{ratio:.2f}" for ratio in ratios[-1]]
            case = f"{name.split('.')[0]}, {k}"
            rows.append(
                (case, f"{base.leakage:.3f}", *figures[:4], f"{base.cut:.3f}", *figures[4:])
            )
    means = [f"**{mean:.3f}**" for mean in np.exp(np.log(ratios).mean(0))]
    rows.append(("Geometric mean", "", *means[:4], "", *means[4:]))
    header = (
        *("Graph, k", "METIS's leakage", "Weighted METIS", "KaHIP", "netexp", "Distributed"),
        *("METIS's cut", "KaHIP", "`--objective cut`", "Distributed"),
    )
    return table(header, rows)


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
        [(f"`{e}`", *(own.get(n, "–") for n in names)) for e, own in cells.items()],
    )


@cache
def _graph(name: str) -> ne.Graph:
    return ne.read_graph(ne.spark_session(), public(f"graphs/{name}"))
