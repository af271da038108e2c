"""Run the steps of a pipeline file in one session, skipping those that are up to date.

example:
  netexp run conf/weekly.toml --set date=2027-01-04
"""

import argparse

from netexp_spark.cli import arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.toml", help="the pipeline")
    arguments.add_settings(parser, "--set", "a variable")
    parser.add_argument("--out", metavar="DIR", help="the folder for the steps (the file's `out`)")
    parser.add_argument("--check", action="store_true", help="check the file, and run nothing")
    parser.add_argument(
        "--force", action="store_true", help="run even the steps that are up to date"
    )
    arguments.add_session(parser)


def run(options: argparse.Namespace) -> None:
    from netexp_spark.cli.runner import check, run_steps
    from netexp_spark.pipeline.file import read_pipeline

    pipeline = read_pipeline(options.file, dict(options.set), options.out)
    check(pipeline, options.file)
    if options.check:
        print(f"Its steps are sound: {', '.join(step.name for step in pipeline.steps)}.")
    else:
        run_steps(pipeline, options)
