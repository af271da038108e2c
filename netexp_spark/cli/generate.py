"""Generate a social graph with known communities.

examples:
  netexp generate ckb --preset livejournal --size 100000 --out out/ckb
  netexp generate abcd --size 100000 --xi 0.3 --out out/abcd
"""

import argparse

from netexp_spark.cli import arguments, generate_abcd, generate_ckb

MODELS = {"ckb": generate_ckb, "abcd": generate_abcd}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_commands(parser, MODELS, "model")


def run(options: argparse.Namespace) -> None:
    MODELS[options.model].run(options)
