"""`make paper`: Nogueira and others' tables of cut and error beside ours, into docs/paper.md."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyspark.sql import SparkSession

import netexp_spark as ne
from benchmarks import pages
from netexp_spark.clustering.job import find_clusters
from netexp_spark.clustering.quality import measure
from netexp_spark.clustering.settings import ClusterSettings

FILES = {
    "bitcoin-otc": "bitcoin-otc.csv.gz",
    "email-enron": "email-enron.txt",
    "wiki-vote": "wiki-vote.txt",
}
PAPERS_CUT = {"NoMAS": ("0.580", "0.400", "0.798"), "FENNEL": ("0.554", "0.563", "0.813")}
PAPERS_MSE = ("0.0019–0.0021", "0.00027–0.00034", "0.0019–0.0021")
METHODS = {
    "NoMAS": ("nomas", 10),
    "FENNEL": ("fennel", 10),
    "LDG": ("ldg", 10),
    "ε-net": ("epsnet", None),
}
SEEDS, REPLICATES = 10, 2000


def measured(spark: SparkSession, path: Path) -> tuple[dict[str, float], pd.DataFrame]:
    """Each method's mean cut, and the simulated errors of its clustering at seed 0."""
    graph = ne.read_graph(spark, path)
    cuts, clusterings = {}, {}
    for name, (method, k) in METHODS.items():
        print(f"{path.name}: {name}", file=sys.stderr)
        made = [
            find_clusters(graph, ClusterSettings(method=method, k=k, seed=seed))
            for seed in range(SEEDS)
        ]
        qualities = measure(graph, [clustering.labels for clustering in made])
        cuts[name] = float(np.mean([quality.cut for quality in qualities]))
        clusterings[name] = made[0].table(graph)
    errors: pd.DataFrame = ne.simulate(
        graph,
        {**clusterings, "node by node": "unit"},
        model=["linear", "probit", "threshold"],
        estimators=["difference", "linear", "hajek"],
        replicates=REPLICATES,
    ).toPandas()
    errors["relative"] = np.sqrt(errors.mse) / errors.truth
    return cuts, errors.set_index(["model", "estimator", "clustering"]).sort_index()


def main() -> None:
    if not os.environ.get("NETEXP_DATA"):
        sys.exit(
            "Set NETEXP_DATA to a folder that holds "
            + ", ".join(f"graphs/{name}" for name in FILES.values())
        )
    spark = ne.spark_session(engine="embedded")
    paths = [Path(os.environ["NETEXP_DATA"], "graphs", name) for name in FILES.values()]
    cuts, errors = zip(*(measured(spark, path) for path in paths), strict=True)
    clusterings = [*METHODS, "node by node"]

    rows: list[list[str]] = [[f"{name}, paper", *figures] for name, figures in PAPERS_CUT.items()]
    rows += [[name, *(f"{cut[name]:.3f}" for cut in cuts)] for name in METHODS]
    pages.fill("cut", pages.table(["Cut", *FILES], rows))

    rows = [["Paper, over its three clusterings", *PAPERS_MSE]]
    rows += [
        [name, *(f"{found.mse['linear', 'linear', name]:.5f}" for found in errors)]
        for name in clusterings
    ]
    pages.fill("mse", pages.table(["MSE", *FILES], rows))

    cases = [
        ("linear", "difference"),
        ("linear", "linear"),
        ("probit", "linear"),
        ("threshold", "linear"),
        ("threshold", "hajek"),
    ]
    rows = [
        [
            model,
            f"`{estimator}`",
            *(
                " / ".join(
                    f"{100 * found.relative[model, estimator, name]:.1f}" for found in errors
                )
                for name in clusterings
            ),
        ]
        for model, estimator in cases
    ]
    pages.fill("wrong-model", pages.table(["Response", "Estimator", *clusterings], rows))


if __name__ == "__main__":
    main()
