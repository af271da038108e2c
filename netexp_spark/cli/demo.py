"""Design an experiment on a bundled graph of 4,000 people.

example:
  netexp demo --out out/demo
"""

import argparse
from pathlib import Path

from netexp_spark.cli import arguments, design

GRAPH = Path(__file__).parent.parent / "data" / "friends.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        default="out/demo",
        metavar="DIR",
        help="an earlier run there is replaced (out/demo)",
    )
    arguments.add_session(parser)


def run(options: argparse.Namespace) -> None:
    parser = arguments.Parser()
    design.add_arguments(parser)
    chosen = parser.parse_args([str(GRAPH), "--salt=demo", "--out=-", "--overwrite"])
    design.run(argparse.Namespace(**vars(chosen) | vars(options) | {"command": "design"}))
