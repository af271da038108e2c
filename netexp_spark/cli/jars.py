"""Fetch and cache the GraphFrames jars, and print their paths for spark-submit's --jars.

example:
  spark-submit --jars "$(netexp jars)" my_job.py
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ivy-settings", metavar="FILE", help="resolve them as spark.jars.ivySettings would"
    )


def run(options: argparse.Namespace) -> None:
    from netexp_spark.engine.spark.jars import resolve_jars

    print(",".join(map(str, resolve_jars(options.ivy_settings))))
