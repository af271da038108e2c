"""Run the steps of a pipeline file in one session, skipping those that are up to date.

example:
  netexp run conf/weekly.toml --set date=2027-01-04
"""

from netexp_spark.cli.command import Tool
from netexp_spark.cli.settings import PipelineOptions


def run(options: PipelineOptions) -> None:
    from netexp_spark.cli.runner import check_steps, run_steps
    from netexp_spark.pipeline.file import read_pipeline

    pipeline = read_pipeline(options.file, dict(options.variables), options.out)
    check_steps(pipeline, options.file)
    if options.only_check:
        print(f"Its steps are sound: {', '.join(step.name for step in pipeline.steps)}.")
    else:
        run_steps(pipeline, options)


COMMAND = Tool("run", __doc__, PipelineOptions, run)
