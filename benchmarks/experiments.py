"""Reading, restreaming, design and simulation."""

import tempfile
from collections.abc import Iterator

from benchmarks.graphs import heavy_tailed_csv, social_graph
from benchmarks.measure import netexp, program, python
from benchmarks.pages import Comparison
from benchmarks.peers import empty_session, symmetrise


def design() -> Iterator[Comparison]:
    graph = social_graph("email-enron.txt", 183_831)
    netexp("design", heavy_tailed_csv(20_000))
    beside = "an empty Spark session that counts one row"
    yield f"`design`, {graph.stem}", netexp("design", graph), beside, program(empty_session)


def cluster() -> Iterator[Comparison]:
    graph, beside = heavy_tailed_csv(10**7), "Spark reading, symmetrising and deduplicating them"
    netexp("cluster", heavy_tailed_csv(20_000), "--method", "nomas", "--imbalance", 0)
    peer = program(symmetrise, graph)
    for options in (
        "epsnet",
        "epsnet --local-limit 2000000",
        "nomas -k 100",
        "nomas -k 100 --local-limit 0",
    ):
        ours = netexp("cluster", graph, "--method", *options.split())
        yield f"`cluster --method {options}`, 10M edges", ours, beside, peer
    few, many = (
        netexp("cluster", graph, "--method", "fennel", "-k", k).during("cluster")
        for k in (10, 10_000)
    )
    yield "FENNEL's clustering stage at k = 10,000, 10M edges", many, "k = 10", few


def reading() -> Iterator[Comparison]:
    command = "cluster", heavy_tailed_csv(10**7), "--method", "epsnet"
    spelled = "--input-format csv --sep , --encoding utf-8 --header --src 1 --dst 2"
    detected, told = (netexp(*command, *more).during("read") for more in ([], spelled.split()))
    yield "The reading stage, 10M edges in CSV", detected, "with every option spelled out", told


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
