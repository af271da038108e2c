"""Run many experiments with a known effect, and measure each clustering's and estimator's error.

example:
  netexp simulate friends.csv --clusters out/launch unit --model realistic --out out/errors
"""

import argparse

from netexp_spark.cli import arguments

_COLUMNS = ("id", "cluster")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the simulation")
    for flag, metavar, about, is_required in (
        ("--clusters", "CLUSTERS", "run folders, tables of (id, cluster), or unit", True),
        (
            "--model",
            "NAME",
            "linear (the default), probit, logit or threshold; a world whose outcomes follow the "
            "graph, such as hubs, saturating or zero-sum; or realistic for all of those",
            False,
        ),
        ("--beta", "B0,B1,B2", "the baseline, direct effect and spillover (0,1,1)", False),
        (
            "--estimators",
            "NAME",
            "difference, adjusted, linear, horvitz_thompson, hajek or corrected (all)",
            False,
        ),
    ):
        group.add_argument(
            flag, nargs="+", action="extend", metavar=metavar, help=about, required=is_required
        )
    group.add_argument(
        "--replicates",
        type=int,
        default=200,
        metavar="N",
        help="experiments for each clustering (200)",
    )
    group.add_argument(
        "--scheme",
        default="blocked",
        metavar="NAME",
        help="blocked, complete or bernoulli (blocked)",
    )
    group.add_argument(
        "--treated-share", type=float, default=0.5, metavar="X", help="of the clusters (0.5)"
    )
    group.add_argument(
        "--icc",
        type=float,
        default=0.0,
        metavar="X",
        help="the share of the noise that a cluster's nodes have in common (0)",
    )
    group.add_argument(
        "--covariate-correlation",
        type=float,
        default=0.5,
        metavar="X",
        help="between the noise and the covariate that `adjusted` uses (0.5)",
    )
    group.add_argument(
        "--unknown-edges",
        type=float,
        default=0.0,
        metavar="X",
        help="the share of the edges that carry spillover but are kept from the estimators (0)",
    )
    arguments.add_baseline(parser, group)
    arguments.add_exposure(group)
    arguments.add_graph(parser)
    arguments.add_reading(parser, prefix="clusters-", columns=_COLUMNS)
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.experiment.estimation.estimators import ESTIMATORS
    from netexp_spark.experiment.expected_error import UNIT
    from netexp_spark.experiment.measurements import require_both
    from netexp_spark.experiment.simulation import (
        checked_scenario,
        checked_shares,
        require_one_noise,
        simulate,
    )
    from netexp_spark.io.node_tables import read_clusters
    from netexp_spark.report.simulate import finding, simulate_page
    from netexp_spark.results.presentation import Presentation
    from netexp_spark.runtime import progress

    options.model, options.beta = options.model or ["linear"], options.beta or ["0,1,1"]
    options.estimators = options.estimators or list(ESTIMATORS)
    scenario, draws = (
        {name: getattr(options, name) for name in names}
        for names in (
            (
                *("model", "beta", "estimators", "exposure", "icc"),
                *("covariate_correlation", "unknown_edges", "seed"),
            ),
            ("replicates", "scheme", "treated_share"),
        )
    )
    checked_scenario(**scenario)
    require_both(options.baseline, options.metric)
    require_one_noise(options.baseline, options.icc)
    checked_shares(**draws)
    paths = [path for path in options.clusters if path != UNIT]
    with running(options, [options.edges, options.nodes, options.baseline, *paths]) as job:
        graph = job.read_graph()
        with progress.stage("read", "Reading the clusters"):
            how = arguments.reading(options, prefix="clusters-", columns=_COLUMNS)
            tables = {
                path: read_clusters(job.spark, path, known=job.graph_ids, **how) for path in paths
            }
        errors = simulate(
            graph,
            {name: tables.get(name, UNIT) for name in options.clusters},
            baseline=job.read_baseline(),
            metric=options.metric,
            **scenario,
            **draws,
        )
        job.write(errors=errors.coalesce(1))
        rows = [row.asDict() for row in errors.collect()]
        job.publish(Presentation({}, lambda summary: simulate_page(summary, rows), finding(rows)))
