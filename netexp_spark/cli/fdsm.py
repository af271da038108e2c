"""Find the pairs that co-occur more than their popularity explains.

example:
  netexp fdsm ratings.csv --src user --dst film --project film --top 1000 --out out/films
"""

import argparse
from dataclasses import asdict, fields

from netexp_spark.cli import arguments
from netexp_spark.cooccurrence import settings
from netexp_spark.cooccurrence.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the pairs")
    group.add_argument(
        "--project", required=True, metavar="COL", help="the side to pair: a column, src or dst"
    )
    group.add_argument("--correction", choices=settings.CORRECTIONS, default="bh", help="(bh)")
    group.add_argument(
        "--significance", type=float, metavar="LEVEL", help="also write those that pass as `edges`"
    )
    group.add_argument(
        "--min-cooccurrence", type=int, default=1, metavar="N", help="write none with fewer (1)"
    )
    group.add_argument("--top", type=int, metavar="N", help="write only the strongest N")
    group.add_argument("--truth", metavar="FILE", help="true pairs, to judge the ranking by")
    group.add_argument("--labels", metavar="FILE", help="ids and names, for the report")
    group = parser.add_argument_group("sampling")
    count = arguments.count_or(settings.AUTO, settings.AUTO)
    group.add_argument(
        "--samples",
        type=count,
        default=settings.DEFAULT_SAMPLES,
        metavar="N|auto",
        help=f"auto stops when the ranking is stable ({settings.DEFAULT_SAMPLES:,})",
    )
    group.add_argument(
        "--sampler", choices=settings.SAMPLERS, help="(curveball, or swap if --swaps is given)"
    )
    group.add_argument(
        "--rounds",
        type=int,
        metavar="N",
        help=f"of curveball, between samples ({settings.DEFAULT_ROUNDS})",
    )
    group.add_argument("--swaps", type=count, metavar="N|auto", help="between samples (m ln m)")
    group.add_argument("--theta", choices=settings.THETAS, help="what --swaps auto compares (mean)")
    group.add_argument(
        "--threshold",
        type=float,
        metavar="X",
        help=f"the θ that passes ({settings.DEFAULT_THRESHOLD})",
    )
    arguments.add_edge_list(parser)
    arguments.add_reading(parser, prefix="truth-")
    arguments.add_reading(parser, prefix="labels-", columns=("id", "name"), short=False)
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.cooccurrence.assessment import fdsm
    from netexp_spark.io.bipartite import read_pairs, read_with_side
    from netexp_spark.io.guess.ids import KnownIds
    from netexp_spark.io.node_tables import read_names
    from netexp_spark.results.pairs import present_pairs
    from netexp_spark.runtime import progress

    chosen = Settings(**{field.name: getattr(options, field.name) for field in fields(Settings)})
    with running(options, [options.edges, options.truth, options.labels]) as job:
        with progress.stage("read", "Reading the graph"):
            how = {name: getattr(options, name) for name in ("src", "dst", "where")}
            edges, side = read_with_side(
                job.spark, options.edges, options.project, **how, **arguments.reading(options)
            )
            truth = labels = None
            if options.truth is not None:
                how = arguments.reading(options, prefix="truth-")
                truth = read_pairs(job.spark, options.truth, **how)
            if options.labels is not None:
                how = arguments.reading(options, prefix="labels-", columns=("id", "name"))
                known = KnownIds.in_frame(lambda: edges.select(side).toDF("id"))
                labels = read_names(job.spark, options.labels, known=known, **how)
        found = fdsm(edges, project=side, truth=truth, **asdict(chosen))
        job.write(pairs=found.pairs, **({} if found.edges is None else {"edges": found.edges}))
        job.publish(present_pairs(found, labels))
