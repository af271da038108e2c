"""Run the steps of a pipeline file in one session, skipping those that are up to date.

example:
  netexp run conf/weekly.toml --set date=2027-01-04
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from netexp_spark.cli.command import Tool
from netexp_spark.cli.settings import SessionOptions
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import File, KeyValues, Option, Switch


@dataclass(frozen=True, kw_only=True)
class PipelineOptions(SessionOptions):
    title = "the pipeline"

    file: Annotated[str, File("the pipeline", "FILE.toml", positional=True)]
    variables: Annotated[
        Sequence[tuple[str, str]], KeyValues("a variable; may be repeated", flag="--set")
    ] = ()
    out: Annotated[str | None, Option("the folder for the steps (the file's `out`)", "DIR")] = None
    only_check: Annotated[bool, Switch("check the file, and run nothing", flag="--check")] = False
    force: Annotated[bool, Switch("run even the steps that are up to date")] = False

    def check(self) -> None:
        super().check()
        if self.only_check and self.force:
            raise InputError("--check runs nothing, so --force has no use. Leave out one of them.")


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
