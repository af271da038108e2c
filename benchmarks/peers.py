"""What other tools do with the same input. Each runs in a process of its own."""

import tempfile

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from benchmarks.measure import note, timed
from netexp_spark.clustering.quality import quality_from, sum_cuts
from netexp_spark.engine.session import spark_session
from netexp_spark.graph.block import Block
from netexp_spark.io.writing import write_parquet
from netexp_spark.runtime.arrays import Ints


def symmetrise(path: str) -> None:
    spark = spark_session()
    with timed("work"):
        edges = _edges(spark, path)
        edges.union(edges.select("dst", "src")).distinct().count()


def egonets_by_joins(path: str) -> None:
    spark = spark_session()
    with tempfile.TemporaryDirectory() as folder:
        with timed("work"):
            ends = F.least("src", "dst").alias("a"), F.greatest("src", "dst").alias("b")
            edges = _edges(spark, path).select(*ends).where("a < b").distinct()
            wedges = edges.join(edges.toDF("b", "c"), "b")
            triangles = wedges.join(edges.toDF("a", "c"), ["a", "c"])
            rows = triangles.selectExpr("stack(3, a, b, c, b, a, c, c, a, b) AS (ego, src, dst)")
            write_parquet(rows, f"{folder}/rows")
        note("rows", spark.read.parquet(f"{folder}/rows").count())


def _edges(spark: SparkSession, path: str) -> DataFrame:
    if path.endswith(".parquet"):
        return spark.read.parquet(path)
    if path.endswith(".txt"):
        return spark.read.csv(path, "src long, dst long", sep=" ", comment="#")
    return spark.read.csv(path, "src long, dst long", header=True)


def metis(path: str, k: str) -> None:
    """Its input is prepared by SciPy, in the same process."""
    ends = np.unique(pd.read_parquet(path), return_inverse=True)[1].reshape(-1, 2).T
    arcs = np.append(*ends), np.append(*ends[::-1])
    lists = csr_array((np.ones(len(arcs[0]), np.int8), arcs))
    whole = Block(
        0,
        np.arange(lists.shape[0]),
        lists.indptr.astype(np.int64),
        lists.indices.astype(np.int32),
        np.empty(0),
    )
    with timed("work"):
        labels = metis_labels(whole, int(k))
    note("leakage", quality_from(labels, [sum_cuts(whole, labels, labels)]).leakage)


def metis_labels(whole: Block, k: int, weights: Ints | None = None) -> Ints:
    """k-way, with 3% imbalance."""
    import pymetis

    lists = pymetis.CSRAdjacency(whole.offsets, whole.neighbours.astype(np.int64))
    options = pymetis.Options(ufactor=30, seed=0)
    _, labels = pymetis.part_graph(k, lists, eweights=weights, options=options, recursive=False)
    return np.array(labels, np.int32)
