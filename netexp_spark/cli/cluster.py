"""Cut a graph into clusters.

example:
  netexp cluster friends.csv -k 200 --out out/clusters
"""

import argparse
from dataclasses import asdict, fields

from netexp_spark.cli import arguments
from netexp_spark.clustering.recipe import DEFAULT_METHOD, OBJECTIVES, OPTIONS_OF, Recipe
from netexp_spark.runtime.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("clustering")
    group.add_argument(
        "--method", choices=list(OPTIONS_OF), default=DEFAULT_METHOD, help=f"({DEFAULT_METHOD})"
    )
    arguments.add_local_limit(group)
    group = parser.add_argument_group("epsnet")
    group.add_argument(
        "--epsilon", type=int, metavar="HOPS", help="the least distance between centres (3)"
    )
    group.add_argument(
        "--seeds-per-round",
        type=arguments.count_or("all", None),
        metavar="N",
        help="fewer send fewer messages in more rounds (all)",
    )
    group = parser.add_argument_group("multilevel, nomas, fennel and ldg")
    group.add_argument(
        "-k", type=int, metavar="K", help="the number of clusters (100, or fewer on a small graph)"
    )
    group.add_argument(
        "--imbalance",
        type=float,
        metavar="X",
        help="how far a cluster may exceed the mean size (0.03; for nomas, no limit)",
    )
    group = parser.add_argument_group("multilevel")
    group.add_argument("--objective", choices=OBJECTIVES, help="what to minimise (leakage)")
    group.add_argument(
        "--node-weight", metavar="COL", help="balance on this column of --nodes, and not on size"
    )
    group.add_argument(
        "--previous", metavar="CLUSTERS", help="start from these, and move few of their nodes"
    )
    arguments.add_reading(parser, prefix="previous-", columns=("id", "cluster"), short=False)
    group = parser.add_argument_group("nomas, fennel and ldg")
    group.add_argument(
        "--alpha",
        type=float,
        metavar="X",
        help="the penalty on size: nomas's exponent (2), or fennel's last factor (1)",
    )
    group.add_argument("--passes", type=int, metavar="N", help="over the nodes (10)")
    group.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="logical workers that stream at once (one for each 2 million edges)",
    )
    arguments.add_graph(parser)
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.clustering.cluster_graph import cluster_graph
    from netexp_spark.clustering.methods import make_clustering
    from netexp_spark.clustering.quality import measure
    from netexp_spark.io.node_tables import read_clusters
    from netexp_spark.report.cluster import cluster_page, finding
    from netexp_spark.results.presentation import Presentation
    from netexp_spark.runtime import progress

    recipe = Recipe(**{field.name: getattr(options, field.name) for field in fields(Recipe)})
    for name in ("node_weight", "previous"):
        if getattr(options, name) is not None:
            recipe.require_use_for(name)
    if options.node_weight is not None and options.nodes is None:
        raise InputError("--node-weight names a column of --nodes. Give that table too.")
    with running(options, [options.edges, options.nodes, options.previous]) as job:
        graph, previous = job.read_graph(node_weight=options.node_weight), None
        weights = None if options.node_weight is None else job.nodes
        if options.previous is not None:
            with progress.stage("read", "Reading the previous clusters"):
                how = arguments.reading(options, prefix="previous-", columns=("id", "cluster"))
                previous = read_clusters(job.spark, options.previous, known=job.graph_ids, **how)
        with progress.stage("cluster", f"Clustering by {recipe.method}"):
            made = make_clustering(
                graph,
                recipe,
                weights=weights,
                previous=previous,
                local_limit=options.local_limit,
                seed=options.seed,
            )
        with progress.stage("measure", "Measuring the clusters"):
            [quality] = measure(graph, [made.labels])
            drawn = cluster_graph(graph, made.labels)
        job.write(clusters=made.table(graph))
        findings = {
            "quality": asdict(quality),
            "rounds": len(made.messages),
            "messages": made.messages,
            **made.details,
        }
        job.publish(
            Presentation(
                findings,
                lambda summary: cluster_page(summary, made.sizes, drawn),
                finding(recipe.method, findings),
            )
        )
