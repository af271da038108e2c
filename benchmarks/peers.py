"""What other tools do with the same input. Each runs in a process of its own."""

import tempfile

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.measure import note, timed
from netexp_spark.io.run_folder import write_parquet
from netexp_spark.runtime.session import spark_session


def empty_session() -> None:
    SparkSession.builder.getOrCreate().range(1).count()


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
