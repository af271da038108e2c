"""Small graphs, and slow obvious versions to test against."""

import os
from contextlib import contextmanager
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import strategies as st

import netexp_spark as ne
from netexp_spark.clustering.balance import rebalance
from netexp_spark.clustering.restreaming.fennel import Fennel
from netexp_spark.clustering.restreaming.ldg import Ldg
from netexp_spark.clustering.restreaming.nomas import Nomas
from netexp_spark.clustering.restreaming.passes import run_locally
from netexp_spark.clustering.restreaming.plan import GraphSize
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.engine import splits
from netexp_spark.engine.arrow import is_connect
from netexp_spark.engine.frames import to_driver
from netexp_spark.engine.session import engine_of
from netexp_spark.graph.block import Block

ON_SPARK, ON_EMBEDDED = pytest.mark.only_on("spark"), pytest.mark.only_on("embedded")
ON_CONNECT = pytest.mark.only_on("connect")

ROOT = Path(__file__).parent.parent
FRIENDS = ROOT / "examples" / "friends.csv"

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(1)>"

# Triangles and mean clustering coefficient, as the Stanford Network Analysis Project gives them.
TRIANGLES = {
    "email-enron.txt": (727_044, 0.4970),
    "bitcoin-otc.csv.gz": (33_493, 0.1775),
    "wiki-vote.txt": (608_389, 0.1409),
    "facebook.txt": (1_612_010, 0.6055),
    "email-eu-core.txt": (105_461, 0.3994),
    "college-msg.txt": (14_319, 0.1094),
    "ca-grqc.txt": (48_260, 0.5296),
    "dblp.csv.gz": (2_224_385, 0.6324),
}

RESTREAMING = {"nomas": Nomas, "fennel": Fennel, "ldg": Ldg}
SHAPES = {
    "single edge": nx.path_graph(2),
    "triangle": nx.complete_graph(3),
    "bipartite": nx.complete_bipartite_graph(6, 7),
    "long path": nx.path_graph(300),
    "star": nx.star_graph(40),
    "isolated nodes": nx.disjoint_union(nx.path_graph(3), nx.empty_graph(9)),
    "small components": nx.disjoint_union_all([nx.path_graph(2 + i % 3) for i in range(20)]),
}


@st.composite
def small_graphs(draw, weighted=False):
    nodes = draw(st.integers(1, 40))
    graph = nx.gnm_random_graph(nodes, draw(st.integers(0, 3 * nodes)), draw(st.integers(0, 999)))
    if weighted:
        for edge in graph.edges:
            graph.edges[edge]["weight"] = draw(st.sampled_from([0, 0.25, 1, 3, 8]))
    return graph


def block_of(graph):
    """A graph on the nodes 0 to n − 1 as one block."""
    rows = [sorted(graph[node]) for node in range(len(graph))]
    is_weighted = graph.number_of_edges() and nx.is_weighted(graph)
    weights = (
        [graph[u][v]["weight"] for u, row in enumerate(rows) for v in row] if is_weighted else []
    )
    return Block(
        0,
        np.arange(len(graph)),
        np.cumsum([0, *map(len, rows)]),
        np.array([node for row in rows for node in row], np.int32),
        np.array(weights, np.float64),
    )


def frame_of(spark, **columns):
    return engine_of(spark).from_driver(pa.table(columns))


def graph_of(spark, graph, partitions=3):
    src, dst = map(list, zip(*graph.edges, strict=True))
    columns, weight = {"src": src, "dst": dst}, None
    if nx.is_weighted(graph):
        columns["w"], weight = [float(w) for _, _, w in graph.edges(data="weight")], "w"
    nodes = frame_of(spark, id=list(graph)) if nx.number_of_isolates(graph) else None
    return ne.Graph.from_edges(
        frame_of(spark, **columns), weight=weight, nodes=nodes, partitions=partitions
    )


def edges_of(graph):
    return {frozenset(row[:2]) for row in graph.edges.collect()}


def rows_of(frame):
    return sorted(to_driver(frame).to_pandas().itertuples(index=False, name=None))


def parts_of(frame):
    """The number of tasks that made a frame from arrays."""
    if not is_connect(frame.sparkSession):
        return frame.rdd.getNumPartitions()
    return len(list(frame._folder.iterdir()))


def as_dict(frame, value):
    rows = frame.select("id", value).collect()
    found = dict(map(tuple, rows))
    assert len(found) == len(rows)
    return found


def public_graph(data, name):
    """Read without netexp, and numbered in a random order, as its nodes are."""
    [path] = (data / "graphs").glob(f"{name}.[tc]*")
    ends = pd.read_csv(path, sep="," if "bitcoin" in name else r"\s+", comment="#", header=None)
    ids, numbers = np.unique(ends[[0, 1]].to_numpy(), return_inverse=True)
    graph = nx.empty_graph(len(ids))
    graph.add_edges_from(np.random.default_rng(0).permutation(len(ids))[numbers].tolist())
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return graph


def sequential_net(graph, order, epsilon):
    """Each node's (centre, distance), straight from the definition."""
    centres = []
    for node in order:
        if not set(centres) & set(nx.single_source_shortest_path_length(graph, node, epsilon - 1)):
            centres.append(node)
    nearest = {}
    for centre in centres:
        for node, distance in nx.single_source_shortest_path_length(
            graph, centre, epsilon - 1
        ).items():
            if node not in nearest or distance < nearest[node][1]:
                nearest[node] = centre, distance
    return nearest


def stream_whole(whole, method, k, *, workers=1, **options):
    """What the job does, without Spark."""
    settings = ClusterSettings(method=method, k=k, workers=workers, **options)
    plan = RESTREAMING[method](settings, GraphSize(len(whole.keys), len(whole.neighbours) // 2))
    [labels] = run_locally(whole, [plan])
    return rebalance(lambda values, work: [work(whole, values, values)], labels, k, plan.capacity)


def cut_and_leakage(graph, cluster_of):
    def outside(node):
        edges = graph.edges(node, data="weight", default=1)
        return sum(weight for _, other, weight in edges if cluster_of[other] != cluster_of[node])

    strength = dict(graph.degree(weight="weight"))
    linked = [node for node in graph if strength[node]]
    if not linked:
        return 0, 0
    cut = sum(map(outside, linked)) / sum(strength.values())
    return cut, np.mean([outside(node) / strength[node] for node in linked])


@contextmanager
def setting(spark, key, value):
    """One of Spark's. The embedded engine has no such setting, and is left as it is."""
    if engine_of(spark).name != "spark":
        yield
        return
    earlier = spark.conf.get(key)
    spark.conf.set(key, value)
    try:
        yield
    finally:
        spark.conf.set(key, earlier)


@contextmanager
def split_every(spark, size):
    """Have text files read in pieces of about this many bytes."""
    with (
        setting(spark, "spark.sql.files.maxPartitionBytes", str(size)),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(splits, "_MOST_SPLIT_BYTES", size)
        yield


def lacking(tool):
    is_required = os.environ.get("NETEXP_REQUIRE_TOOLS")
    (pytest.fail if is_required else pytest.skip)(f"{tool} is not on the PATH")
