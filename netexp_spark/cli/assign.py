"""Assign whole clusters to the arms of an experiment.

example:
  netexp assign out/clusters --salt launch --arms control=0.8,treatment=0.2 --out out/launch
"""

import argparse
from dataclasses import asdict

from netexp_spark.cli import arguments

_COLUMNS = ("id", "cluster")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "clusters", metavar="CLUSTERS", help="a run folder, or any table of (id, cluster)"
    )
    group = parser.add_argument_group("assignment")
    group.add_argument(
        "--salt", required=True, metavar="TEXT", help="the experiment's name; each gives other arms"
    )
    arguments.add_arms(group, "blocked, complete, bernoulli or two-level")
    arguments.add_baseline(parser, group)
    arguments.add_reading(parser, columns=_COLUMNS)
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.clustering.labels import checked_clusters
    from netexp_spark.experiment.assignment import Randomisation, arm_sizes, randomise, size_counts
    from netexp_spark.experiment.measurements import baseline_values, require_both
    from netexp_spark.io.guess.ids import KnownIds
    from netexp_spark.io.node_tables import read_clusters
    from netexp_spark.report.assign import assign_page, finding
    from netexp_spark.results.presentation import Presentation
    from netexp_spark.runtime import progress

    how = Randomisation.checked(options.salt, options.arms, options.scheme)
    require_both(options.baseline, options.metric)
    with running(options, [options.clusters, options.baseline]) as job:
        with progress.stage("read", "Reading the clusters"):
            table = read_clusters(
                job.spark, options.clusters, **arguments.reading(options, columns=_COLUMNS)
            )
            members = checked_clusters(table)
        baseline = baseline_values(
            job.read_baseline(KnownIds.in_frame(lambda: members)), options.metric
        )
        with progress.stage("assign", "Assigning clusters to arms"):
            made = randomise(members, how, baseline)
            arms = {arm: asdict(size) for arm, size in arm_sizes(made, how.arms).items()}
            sizes = size_counts(made)
        job.write(**made.tables)
        job.publish(
            Presentation(
                {"arms": arms}, lambda summary: assign_page(summary, sizes), finding(arms, sizes)
            )
        )
