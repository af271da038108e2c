"""CKB: overlapping communities, with power-law sizes and memberships.

example:
  netexp generate ckb --size 100000 --mean-degree 20 --clustering 0.3 --out out/ckb
"""

import argparse
from dataclasses import fields

from netexp_spark.cli import arguments
from netexp_spark.generate.settings import CKB_DEFAULTS, CKB_PRESETS, Ckb


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the model")
    group.add_argument("--size", type=int, metavar="N", help="the number of nodes")
    group.add_argument(
        "--preset", choices=list(CKB_PRESETS), help="start from a real graph's figures"
    )
    for flag, meaning in (
        ("--mean-degree", "sets --alpha"),
        ("--alpha", "in a community of size x, a pair is linked with chance α / x^γ (4)"),
        ("--epsilon", "the chance that any pair is linked (2 / size)"),
        ("--clustering", "the mean clustering coefficient to reach, by planting cliques"),
    ):
        group.add_argument(flag, type=float, metavar="X", help=meaning)
    arguments.add_numbers(group, CKB_DEFAULTS)
    group = parser.add_argument_group("extras")
    group.add_argument("--directed", action="store_true", help="write each edge one or both ways")
    group.add_argument(
        "--reciprocity", type=float, metavar="X", help="the share written both ways (0.5)"
    )
    group.add_argument(
        "--weights", action="store_true", help="add weights, higher inside communities"
    )
    group.add_argument(
        "--attributes", type=int, default=0, metavar="N", help="numbers for each node (0)"
    )
    group.add_argument(
        "--attribute-correlation",
        type=float,
        metavar="X",
        help="the share of their variance that communities explain (0.5)",
    )
    arguments.add_job(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.generate.calibration import model_for
    from netexp_spark.generate.ckb import drawn
    from netexp_spark.results.graphs import present_generated
    from netexp_spark.runtime import progress

    settings = Ckb.of(
        preset=options.preset, **{f.name: getattr(options, f.name) for f in fields(Ckb)}
    )
    model = model_for(settings)
    with running(options, []) as job:
        with progress.stage("generate", "Generating the graph"):
            made = drawn(job.engine, settings, model)
        job.write(edges=made.edges, communities=made.communities, nodes=made.nodes)
        job.publish(present_generated(made))
