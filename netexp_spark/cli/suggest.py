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

_EXAMPLE_NODES, _EXAMPLE_RANKS = 5, 3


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
    from pyspark.sql import functions as F

    from netexp_spark.cli.job import running
    from netexp_spark.egonet.suggestions import suggest
    from netexp_spark.engine.frames import keep, release
    from netexp_spark.report.suggest import finding, suggest_page
    from netexp_spark.runtime import progress

    splitting = Splitting(options.colours, options.circles, options.resolution, options.seed)
    suggesting = Suggesting(options.top, options.score, options.holdout, options.hub_degree)
    with running(options, [options.edges, options.nodes]) as job:
        made = suggest(job.read_graph(), **vars(suggesting), **vars(splitting))
        table = keep(made.suggestions)
        with progress.stage("score", "Scoring friends of friends"):
            groups = table.groupBy("mutual").agg(F.count("*"), F.count_if(F.col("rank") == 1))
            by_mutual = groups.collect()
            leading = table.where(F.col("rank") <= _EXAMPLE_RANKS)
            examples = leading.orderBy("id", "rank").take(_EXAMPLE_NODES * _EXAMPLE_RANKS)
        job.write(suggestions=table)
        release(table)
        findings: dict[str, object] = {
            "score": made.score,
            "suggestions": sum(row[1] for row in by_mutual),
            "served": sum(row[2] for row in by_mutual),
            "hubs": made.hubs,
        }
        if made.evaluation is not None:
            findings |= {"evaluation": made.evaluation, "hidden_edges": made.hidden_edges}
        mutual = {row[0]: row[1] for row in by_mutual}
        job.publish(
            findings,
            lambda summary: suggest_page(summary, mutual, [row.asDict() for row in examples]),
            finding(findings),
        )
