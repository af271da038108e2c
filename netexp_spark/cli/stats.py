"""Measure a graph, and communities in it.

example:
  netexp stats out/abcd --communities out/clusters --truth out/abcd --out out/stats
"""

import argparse

from netexp_spark.cli import arguments
from netexp_spark.runtime.errors import InputError

_COVERS, _COLUMNS = ("communities", "truth"), ("id", "community")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("communities")
    group.add_argument(
        "--communities", metavar="FILE", help="a row for each membership, or clusters"
    )
    group.add_argument(
        "--truth", metavar="FILE", help="the true communities, to compare those with"
    )
    group.add_argument("--unassigned", metavar="LABEL", help="the label that means no community")
    arguments.add_local_limit(parser)
    for name in _COVERS:
        arguments.add_reading(parser, prefix=f"{name}-", columns=_COLUMNS, short=False)
    arguments.add_graph(parser)
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.io.node_tables import read_communities
    from netexp_spark.measure.stats import stats
    from netexp_spark.results.graphs import present_stats
    from netexp_spark.runtime import progress

    paths = {name: getattr(options, name) for name in _COVERS if getattr(options, name)}
    if list(paths) == ["truth"]:
        raise InputError("--truth is compared with --communities. Give that too, or instead.")
    with running(options, [options.edges, options.nodes, *paths.values()]) as job:
        graph, covers = job.read_graph(), {}
        for name, path in paths.items():
            with progress.stage("read", f"Reading the {name}"):
                how = arguments.reading(options, prefix=f"{name}-", columns=_COLUMNS)
                covers[name] = read_communities(job.spark, path, known=job.graph_ids, **how)
        found = stats(
            graph,
            **covers,
            unassigned=options.unassigned,
            local_limit=options.local_limit,
            seed=options.seed,
        )
        job.write(degrees=found.degrees)
        if found.community_scores is not None:
            job.write(community_scores=found.community_scores)
        job.publish(present_stats(found))
