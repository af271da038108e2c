"""Choose the clustering with the least expected error, and assign every node to an arm.

example:
  netexp design friends.csv --salt launch --out out/launch
"""

import argparse
from dataclasses import asdict

from netexp_spark.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the design")
    group.add_argument(
        "--salt",
        default="netexp",
        metavar="TEXT",
        help="the experiment's name; each gives other arms (netexp)",
    )
    arguments.add_arms(group, "blocked, complete or bernoulli")
    group.add_argument(
        "--spillover",
        type=float,
        default=0.1,
        metavar="X",
        help="assumed effect of treating all of a node's neighbours, in standard deviations (0.1)",
    )
    group.add_argument(
        "--icc",
        type=float,
        default=0.01,
        metavar="X",
        help="assumed correlation of outcomes within a cluster (0.01)",
    )
    arguments.add_baseline(parser, group)
    arguments.add_local_limit(group)
    arguments.add_graph(parser)
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.experiment.assignment import (
        WHOLE_CLUSTER_SCHEMES,
        Randomisation,
    )
    from netexp_spark.experiment.design import design
    from netexp_spark.experiment.expected_error import Assumptions
    from netexp_spark.experiment.measurements import require_both
    from netexp_spark.results.design import present_design

    how = Randomisation.checked(options.salt, options.arms, options.scheme, WHOLE_CLUSTER_SCHEMES)
    require_both(options.baseline, options.metric)
    assumed = Assumptions(options.spillover, options.icc)
    with running(options, [options.edges, options.nodes, options.baseline]) as job:
        graph = job.read_graph()
        made = design(
            graph,
            **asdict(how),
            **asdict(assumed),
            baseline=job.read_baseline(),
            metric=options.metric,
            local_limit=options.local_limit,
            seed=options.seed,
        )
        job.write(candidates=made.candidates, clusters=made.clusters, **made.randomised.tables)
        job.publish(present_design(made, graph, how))
