"""ε-net, statistics and ego-nets beside GraphFrames and igraph, and the paper's cost study."""

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import netexp_spark as ne
from benchmarks.graphs import heavy_tailed_parquet, public
from benchmarks.measure import netexp, program, timed
from benchmarks.pages import Comparison, table
from netexp_spark.clustering.job import find_clusters
from netexp_spark.clustering.quality import measure
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph.limits import DEFAULT_LOCAL_LIMIT
from netexp_spark.io.writing import write_parquet


def epsnet() -> Iterator[Comparison]:
    graph, beside = heavy_tailed_parquet(10**7), "5 rounds of GraphFrames label propagation"
    netexp("cluster", heavy_tailed_parquet(20_000), "--method", "epsnet")
    peer = program(label_propagation, graph)
    for name, limit in (
        ("with the default local limit", DEFAULT_LOCAL_LIMIT),
        ("entirely on Pregel", 0),
    ):
        ours = netexp("cluster", graph, "--method", "epsnet", "--local-limit", limit)
        yield f"ε-net, {name}", ours.during("cluster"), beside, peer


def triangles() -> Iterator[Comparison]:
    graph = heavy_tailed_parquet(10**6)
    for command in ("stats", "egonets"):
        netexp(command, heavy_tailed_parquet(20_000))
    ours = netexp("stats", graph).during("triangles")
    yield "`stats`, counting triangles", ours, "GraphFrames", program(triangle_count, graph)
    yield "`stats`, counting triangles", ours, "igraph", program(igraph_clustering, graph)
    ours = netexp("egonets", graph).during("egonets", "circles", "write")
    yield "`egonets`, with circles", ours, "GraphFrames motifs", program(motifs, graph)


def costs() -> str:
    graph = ne.read_graph(ne.spark_session(engine="embedded"), public("graphs/bitcoin-otc.csv.gz"))
    nets, streams = [], []
    for seeds in (1, 10, 100, 1000, None):
        sent = find_clusters(
            graph, ClusterSettings(method="epsnet", seeds_per_round=seeds)
        ).messages
        nets.append((seeds or "all", len(sent), f"{sum(sent):,}", f"{max(sent):,}"))
    [whole], nodes = graph.whole().collect(), graph.counts.nodes
    for workers in (1, 4, 16, 64):
        made = find_clusters(graph, ClusterSettings(method="nomas", k=10, workers=workers))
        parts = (
            whole.part(w * nodes // workers, (w + 1) * nodes // workers) for w in range(workers)
        )
        lists = max(part.neighbours.nbytes + part.offsets.nbytes for part in parts)
        memory = f"{lists / 1000:.0f} + {made.labels.nbytes / 1000:.0f}"
        streams.append(
            (
                workers,
                memory,
                f"{made.messages[0]:,}",
                f"{measure(graph, [made.labels])[0].cut:.3f}",
            )
        )
    return "\n\n".join(
        (
            table(("`--seeds-per-round`", "Rounds", "Messages", "Most in a round"), nets),
            table(
                ("`--workers`", "A worker's kB: lists + labels", "Labels sent in a pass", "Cut"),
                streams,
            ),
        )
    )


def label_propagation(path: str) -> None:
    graph = _graphframe(path)
    graph = type(graph)(graph.vertices, graph.edges.union(graph.edges.select("dst", "src")))
    with timed("work"):
        graph.labelPropagation(5, use_local_checkpoints=True).select("label").distinct().count()


def triangle_count(path: str) -> None:
    from pyspark import StorageLevel

    graph = _graphframe(path)
    with timed("work"):
        graph.triangleCount(StorageLevel.MEMORY_AND_DISK).groupBy().sum("count").collect()


def motifs(path: str) -> None:
    graph = _graphframe(path)
    with tempfile.TemporaryDirectory() as folder, timed("work"):
        found = graph.find("(a)-[]->(b); (b)-[]->(c); (a)-[]->(c)")
        rows = "stack(3, a.id, b.id, c.id, b.id, a.id, c.id, c.id, a.id, b.id) AS (ego, src, dst)"
        write_parquet(found.selectExpr(rows), f"{folder}/rows")


def igraph_clustering(path: str) -> None:
    import igraph

    graph = igraph.Graph(edges=np.asarray(pd.read_parquet(path)))
    with timed("work"):
        graph.transitivity_local_undirected(mode="zero")


def _graphframe(path: str) -> Any:
    """Cached, with each edge once, from its lower end."""
    from graphframes import GraphFrame

    # GraphX reads an uncompressed shuffle byte by byte, so netexp's default would be unfair to it.
    rows = ne.spark_session(conf={"spark.shuffle.compress": "true"}).read.parquet(path)
    edges = rows.selectExpr("least(src, dst) AS src", "greatest(src, dst) AS dst").cache()
    nodes = edges.selectExpr("explode(array(src, dst)) AS id").distinct().cache()
    nodes.count()
    return GraphFrame(nodes, edges)
