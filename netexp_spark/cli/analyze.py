"""Check a finished experiment, and estimate each arm's effect and what a launch would do.

example:
  netexp analyze outcomes.csv --assignment out/launch --metric spend \\
    --edges friends.csv --out out/result
"""

import argparse
from typing import TYPE_CHECKING, Any

from netexp_spark.cli import arguments

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_ASSIGNMENT_COLUMNS = ("id", "arm", "cluster")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("outcomes", metavar="OUTCOMES", help="a table with a row for each node")
    group = parser.add_argument_group("the analysis")
    group.add_argument(
        "--assignment",
        required=True,
        metavar="FILE",
        help="a run folder, or a table of (id, arm) and perhaps cluster",
    )
    group.add_argument(
        "--metric",
        required=True,
        nargs="+",
        action="extend",
        metavar="COL",
        help="the outcomes to analyse",
    )
    group.add_argument(
        "--covariate",
        nargs="+",
        action="extend",
        default=[],
        metavar="COL",
        help="measures from before the experiment",
    )
    group.add_argument(
        "--denominator", metavar="COL", help="analyse each metric's total over this column's"
    )
    group.add_argument("--control", metavar="ARM", help="the arm to compare with (control, or 0)")
    group.add_argument(
        "--arms", metavar="NAME=SHARE,…", help="the planned shares (the run folder's, else equal)"
    )
    group.add_argument(
        "--scheme",
        metavar="NAME",
        help="how the arms were drawn (the run folder's, else bernoulli)",
    )
    arguments.add_exposure(group)
    arguments.add_reading(parser, columns=("id",))
    arguments.add_reading(parser, prefix="assignment-", columns=_ASSIGNMENT_COLUMNS)
    arguments.add_graph(parser, option="--edges")
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.experiment.analysis import analyze, measured_columns
    from netexp_spark.experiment.assignment import TWO_LEVEL
    from netexp_spark.experiment.exposure import checked_fraction
    from netexp_spark.io.experiment_tables import open_assignment, open_outcomes, read_together
    from netexp_spark.results.analysis import present_analysis
    from netexp_spark.runtime import progress

    columns = measured_columns(options.metric, options.covariate, options.denominator)
    checked_fraction(options.exposure)
    with running(
        options, [options.outcomes, options.assignment, options.edges, options.nodes]
    ) as job:
        with progress.stage("read", "Reading the outcomes and the assignment"):
            how = arguments.reading(options, columns=("id",))
            measured = open_outcomes(job.spark, options.outcomes, columns, **how)
            plan = _plan(job.spark, options)
            how = arguments.reading(options, prefix="assignment-", columns=_ASSIGNMENT_COLUMNS)
            how |= {"likely_id": options.id, "with_level": plan["scheme"] == TWO_LEVEL}
            assigned = open_assignment(job.spark, options.assignment, **how)
            outcomes, assignment = read_together(measured, assigned)
        graph = None if options.edges is None else job.read_graph(prefix="edges-")
        given = ("metric", "covariate", "denominator", "control", "exposure", "seed")
        made = analyze(
            outcomes,
            assignment,
            edges=graph,
            **plan,
            **{name: getattr(options, name) for name in given},
        )
        job.write(estimates=made.estimates.coalesce(1))
        job.publish(present_analysis(made))


def _plan(spark: "SparkSession", options: argparse.Namespace) -> dict[str, Any]:
    """How the assignment was drawn, which a run folder remembers."""
    from netexp_spark.io.experiment_tables import read_blocks
    from netexp_spark.io.formats import saved_run_of

    plan: dict[str, Any] = {"arms": options.arms, "scheme": options.scheme}
    if run := saved_run_of(spark, options.assignment):
        folder, summary = run
        shares = {arm: size["share"] for arm, size in summary.get("arms", {}).items()}
        plan = {
            "arms": options.arms or shares or None,
            "scheme": options.scheme or summary["options"].get("scheme"),
        }
        plan["blocks"] = (
            read_blocks(spark, folder) if "blocks" in summary["tables"] and options.edges else None
        )
    return plan
