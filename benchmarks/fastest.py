"""The embedded engine's whole commands, beside the whole scripts of the fastest tools."""

from collections.abc import Iterator

import numpy as np
from pyarrow import parquet

from benchmarks.engines import embedded
from benchmarks.fast_partitioners import PARTITIONERS, whole_script
from benchmarks.generators import abcd_size, networkit_lfr
from benchmarks.graphs import heavy_tailed_parquet
from benchmarks.measure import program, timed
from benchmarks.pages import Comparison
from netexp_spark.measure.distances import SOURCES


def fastest() -> Iterator[Comparison]:
    graph, small = heavy_tailed_parquet(10**7), heavy_tailed_parquet(20_000)
    for job in ("design", "stats"):  # compiles the kernels
        embedded(job, small)
    embedded("generate", "abcd", "--size", 10_000, "--overlap", 2)

    ours = embedded("cluster", graph, "-k", 100).during("cluster")
    what = f"`cluster`, k = 100, leakage {ours.summary['quality']['leakage']:.4f}"
    for name in PARTITIONERS:
        peer = program(whole_script, name, graph, 100)
        peer = peer.without("checking")
        yield what, ours, f"{name}, leakage {peer.stages['leakage']:.4f}", peer
    yield "`stats`", embedded("stats", graph), "NetworKit", program(networkit_stats, graph)

    size = abcd_size(10**7)
    plain, overlapping = (
        embedded("generate", "abcd", "--size", size, "--overlap", overlap).during(
            "generate", "write"
        )
        for overlap in (1, 2)
    )
    yield "`generate abcd`", plain, "NetworKit's LFR", program(networkit_lfr, size)
    yield "The same with `--overlap 2`", overlapping, "without", plain


def networkit_stats(path: str) -> None:
    """Clustering coefficients, components, and distances from as many sources as `stats` takes."""
    import networkit

    ends = [
        np.ascontiguousarray(column.to_numpy(), np.uint64)
        for column in parquet.read_table(path).columns
    ]
    graph = networkit.Graph(int(max(nodes.max() for nodes in ends)) + 1)
    graph.addEdges(tuple(ends))
    with timed("work"):
        networkit.centrality.LocalClusteringCoefficient(graph, turbo=True).run()
        networkit.components.ConnectedComponents(graph).run()
        for sources in np.split(np.unique(ends[0][: 2 * SOURCES])[:SOURCES], 8):
            networkit.distance.SPSP(graph, sources.tolist()).run()
