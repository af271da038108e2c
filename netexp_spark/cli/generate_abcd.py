"""ABCD: a partition into communities, with exact degrees and a chosen mixing.

examples:
  netexp generate abcd --size 100000 --xi 0.3 --out out/abcd
  netexp generate abcd --like friends.csv --out out/twin
"""

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from netexp_spark.cli import arguments
from netexp_spark.generate.settings import ABCD_DEFAULTS, Abcd
from netexp_spark.io import julia
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job
    from netexp_spark.generate.generated import Generated
    from netexp_spark.runtime.tally import Tally


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the model")
    group.add_argument("--size", type=int, metavar="N", help="the number of nodes")
    group.add_argument(
        "--xi", type=float, metavar="X", help="the background's share of each degree (0.2)"
    )
    group.add_argument(
        "--mu", type=float, metavar="X", help="the share of edges between communities"
    )
    arguments.add_numbers(group, ABCD_DEFAULTS)
    group.add_argument("--outliers", type=int, metavar="N", help="nodes in no community (0)")
    for flag, meaning in (
        ("--chung-lu", "keep degrees only on average"),
        ("--local", "meet --mu in every community, and not only overall"),
    ):
        group.add_argument(flag, action="store_const", const=True, help=meaning)
    group = parser.add_argument_group("from files")
    for flag, meaning in (
        ("--degrees", "a table of degrees"),
        ("--community-sizes", "a table of sizes"),
        ("--like-communities", "the communities of the --like graph (found by Louvain)"),
        ("--config", "a configuration of ABCDGraphGenerator.jl; implies --julia-files"),
    ):
        group.add_argument(flag, metavar="FILE", help=meaning)
    group.add_argument(
        "--julia-files", action="store_true", help="also write that tool's four files"
    )
    arguments.add_reading(parser, prefix="degrees-")
    arguments.add_reading(parser, prefix="community-sizes-")
    arguments.add_reading(parser, prefix="like-communities-", columns=("id", "community"))
    arguments.add_graph(parser, option="--like")
    arguments.add_job(parser)
    parser.set_defaults(seed=None)  # so that the configuration's can be told from ours


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.job import running
    from netexp_spark.generate.abcd import generated, settings_for
    from netexp_spark.generate.abcd_plan import plan_for
    from netexp_spark.results.graphs import present_generated

    chosen, files = _chosen(options)
    inputs = [
        options.edges,
        options.nodes,
        options.degrees,
        options.community_sizes,
        options.like_communities,
    ]
    if not any(inputs):
        with progress.listening(progress.Silence()):
            plan_for(settings_for(chosen, None, None))  # to refuse before a session starts
    with running(options, [*inputs, options.config]) as job:
        degrees, sizes, mixing = _sequences(job, options)
        if "xi" not in chosen and mixing is not None:
            chosen.setdefault("mu", mixing)
        settings = settings_for(chosen, degrees, sizes)
        with progress.stage("generate", "Generating the graph"):
            made = generated(job.engine, settings, degrees, sizes)
        job.write(edges=made.edges, communities=made.communities, nodes=made.nodes)
        if options.config or options.julia_files:
            _write_julia_files(job, made, files, has_outliers=settings.outliers > 0)
        job.publish(present_generated(made))


def _chosen(options: argparse.Namespace) -> tuple[dict[str, Any], dict[str, str]]:
    """Flags come before the configuration file."""
    if options.edges is None and (options.like_communities or options.nodes or options.where):
        raise InputError("--like-communities, --nodes and --where need --like. Give that too.")
    if options.edges is not None and options.degrees is not None:
        raise InputError("--like sets the degrees, so it cannot go with --degrees. Leave one out.")
    if options.like_communities is not None and options.community_sizes is not None:
        raise InputError("--like-communities sets the sizes, so leave --community-sizes out.")
    configured, files = (
        julia.read_config(options.config) if options.config else ({}, julia.DEFAULT_FILES)
    )
    given = {f.name: value for f in fields(Abcd) if (value := getattr(options, f.name)) is not None}
    if given.keys() & {"xi", "mu"}:
        configured |= {"xi": None, "mu": None}
    chosen = {name: value for name, value in (configured | given).items() if value is not None}
    options.seed = chosen.setdefault("seed", 0)
    return chosen, files


def _sequences(
    job: "Job", options: argparse.Namespace
) -> tuple["Tally | None", "Tally | None", float | None]:
    from netexp_spark.io.node_tables import read_communities, read_sequence
    from netexp_spark.measure.likeness import degree_tally, likeness

    def sequence(path: str | None, name: str, prefix: str) -> "Tally | None":
        if path is None:
            return None
        with progress.stage("read", f"Reading the {name}s"):
            return read_sequence(job.spark, path, name, **arguments.reading(options, prefix=prefix))

    sizes = sequence(options.community_sizes, "size", "community-sizes-")
    if options.edges is None:
        return sequence(options.degrees, "degree", "degrees-"), sizes, None
    graph, communities = job.read_graph(prefix="edges-"), None
    has_size_law = any(
        getattr(options, name) is not None
        for name in ("size_exponent", "min_community", "max_community", "outliers")
    )
    with progress.stage("measure", "Measuring the graph"):
        if options.like_communities is not None:
            how = arguments.reading(
                options, prefix="like-communities-", columns=("id", "community")
            )
            communities = read_communities(
                job.spark, options.like_communities, known=job.graph_ids, **how
            )
        elif sizes is not None or has_size_law:
            return degree_tally(graph), sizes, None
        like = likeness(graph, communities)
    return like.degrees, like.sizes, like.mixing


def _write_julia_files(
    job: "Job", made: "Generated", files: dict[str, str], *, has_outliers: bool
) -> None:
    from pyspark.sql import functions as F

    # There, communities count from 1, and the first holds any outliers.
    members = made.communities.select(
        "id", (F.col("community") + int(has_outliers)).alias("community")
    )
    tables = {
        "networkfile": made.edges,
        "communityfile": members,
        "degreefile": made.nodes.toDF("_id", "degree"),
        "communitysizesfile": members.groupBy("community").count().toDF("_community", "size"),
    }
    job.write_columns({name: (files[name], frame) for name, frame in tables.items()})
