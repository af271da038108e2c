"""Reading, design, simulation and analysis."""

import tempfile
from collections.abc import Iterator

import numpy as np
import pandas as pd

import netexp_spark as ne
from benchmarks.graphs import cached, heavy_tailed_csv, heavy_tailed_parquet, social_graph
from benchmarks.measure import netexp, program, python, timed
from benchmarks.pages import Comparison
from benchmarks.peers import clustered_regression, empty_session, symmetrise


def design() -> Iterator[Comparison]:
    graph = social_graph("email-enron.txt", 183_831)
    netexp("design", heavy_tailed_csv(20_000))
    beside = "an empty Spark session that counts one row"
    yield f"`design`, {graph.stem}", netexp("design", graph), beside, program(empty_session)


def reading() -> Iterator[Comparison]:
    beside = "Spark symmetrising and deduplicating them"
    for name, path in (("Parquet", heavy_tailed_parquet(10**7)), ("CSV", heavy_tailed_csv(10**7))):
        yield (
            f"Reading 10M edges from {name}",
            program(read, path),
            beside,
            program(symmetrise, path),
        )


def read(path: str) -> None:
    spark = ne.spark_session()
    with timed("work"):
        ne.read_graph(spark, path)


def analyze() -> Iterator[Comparison]:
    random, ids, path = np.random.default_rng(0), np.arange(10**6), cached("people.parquet")
    before = random.normal(size=len(ids))
    columns = {"id": ids, "cluster": ids // 1000, "arm": ids // 1000 % 2, "before": before}
    pd.DataFrame(columns | {"spend": before + random.normal(size=len(ids))}).to_parquet(path)
    ours = netexp(
        "analyze", path, "--assignment", path, "--metric", "spend", "--covariate", "before"
    )
    beside = "statsmodels with clustered errors"
    yield "`analyze`, a million people", ours, beside, program(clustered_regression, path)


def simulate() -> Iterator[Comparison]:
    graph = social_graph("email-enron.txt", 183_831)
    netexp("simulate", heavy_tailed_csv(20_000), "--clusters", "unit")
    with tempfile.TemporaryDirectory() as folder:
        python("-m", "netexp_spark", "cluster", graph, "--out", f"{folder}/clusters")
        for name, clusters in (("100 clusters", f"{folder}/clusters"), ("`unit`", "unit")):
            few, many = (
                netexp("simulate", graph, "--clusters", clusters, "--replicates", replicates)
                for replicates in (10, 1000)
            )
            yield f"`simulate`, 1,000 replicates, {graph.stem}, {name}", many, "10 replicates", few
