"""Suggest friends to every node, and judge the scores on hidden edges.

example:
  netexp suggest friends.csv --top 10 --holdout 0.1 --out out/suggestions
"""

import argparse

from netexp_spark.cli import arguments
from netexp_spark.egonet.settings import (
    DEFAULT_HUB_DEGREE,
    DEFAULT_TOP,
    SCORES,
    Splitting,
    Suggesting,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("suggestions")
    group.add_argument(
        "--top", type=int, default=DEFAULT_TOP, metavar="K", help=f"for each node ({DEFAULT_TOP})"
    )
    group.add_argument(
        "--score",
        default="auto",
        metavar="NAME",
        help=f"{', '.join(SCORES)}, or auto to fit a combination of them (auto)",
    )
    group.add_argument(
        "--holdout", type=float, metavar="SHARE", help="judge every score on this share of edges"
    )
    group.add_argument(
        "--hub-degree",
        type=int,
        default=DEFAULT_HUB_DEGREE,
        metavar="N",
        help=f"a node with more friends introduces only some of them ({DEFAULT_HUB_DEGREE:,})",
    )
    arguments.add_circles(group)
    arguments.add_graph(parser)
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.egonet.suggestions import suggest
    from netexp_spark.engine.frames import keep, release
    from netexp_spark.results.friends import present_suggestions

    splitting = Splitting(options.colours, options.circles, options.resolution, options.seed)
    suggesting = Suggesting(options.top, options.score, options.holdout, options.hub_degree)
    with running(options, [options.edges, options.nodes]) as job:
        made = suggest(job.read_graph(), **vars(suggesting), **vars(splitting))
        table = keep(made.suggestions)
        shown = present_suggestions(made, table)
        job.write(suggestions=table)
        release(table)
        job.publish(shown)
