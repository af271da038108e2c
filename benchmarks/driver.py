"""The driver's memory as the nodes grow tenfold, in the jobs that keep their state on executors."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import netexp_spark as ne
from benchmarks.graphs import sparse_parquet
from benchmarks.measure import Measured, netexp, note, program
from benchmarks.pages import table
from netexp_spark.clustering.job import find_clusters
from netexp_spark.clustering.quality import measure
from netexp_spark.clustering.settings import ClusterSettings
from netexp_spark.graph import limits
from netexp_spark.report.page import figure

_SIZES, _K, _LOCAL_LIMIT = (10**6, 10**7), 100, 2_000_000


def driver() -> str:
    # Compiling takes memory, so the smallest graph that is sharded fills the kernels' cache first.
    _cluster_and_analyze(sparse_parquet(limits.MOST_ON_DRIVER * 11 // 10), _LOCAL_LIMIT // 4)
    columns = []
    for nodes in _SIZES:
        edges = sparse_parquet(nodes)
        cluster, analyze = _cluster_and_analyze(edges, _LOCAL_LIMIT)
        held = program(with_labels_on_the_driver, edges)
        columns.append(
            {
                "`cluster`, the driver's MB": 1000 * cluster.driver_gb,
                "`analyze --edges`, the driver's MB": 1000 * analyze.driver_gb,
                "`cluster`, MB without the libraries' code": 1000 * cluster.driver_data_gb,
                "`analyze --edges`, MB without the libraries' code": 1000 * analyze.driver_data_gb,
                "`cluster`, seconds": cluster.seconds,
                "`analyze --edges`, seconds": analyze.seconds,
                "Leakage": cluster.summary["quality"]["leakage"],
                "Leakage if the driver admits every move": held.stages["leakage"],
            }
        )
        print(columns[-1], flush=True)
    few, many = columns
    return table(
        ("", "1M nodes", "10M nodes", "Ratio"),
        [
            (part, figure(few[part]), figure(many[part]), f"{many[part] / few[part]:.2f}")
            for part in few
        ],
    )


def _cluster_and_analyze(edges: Path, local_limit: int) -> tuple[Measured, Measured]:
    with tempfile.TemporaryDirectory() as folder:
        run, people = Path(folder, "clusters"), Path(folder, "people.parquet")
        cluster = netexp("cluster", edges, "-k", _K, "--local-limit", local_limit, out=run)
        rows = pd.read_parquet(run / "clusters.parquet")
        spend = np.random.default_rng(0).normal(size=len(rows))
        rows.assign(arm=rows.cluster % 2, spend=spend).to_parquet(people)
        options = "--assignment", people, "--metric=spend", "--edges", edges
        return cluster, netexp("analyze", people, *options)


def with_labels_on_the_driver(path: str) -> None:
    """The engine does not change the rows, so this takes the quicker one."""
    limits.MOST_ON_DRIVER = limits.MOST_NODES
    graph = ne.read_graph(ne.spark_session(engine="embedded"), path)
    made = find_clusters(graph, ClusterSettings(k=_K, local_limit=_LOCAL_LIMIT))
    note("leakage", measure(graph, [made.labels])[0].leakage)
