"""Design an experiment on a bundled graph of 4,000 people.

example:
  netexp demo --out out/demo
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from netexp_spark.cli import design
from netexp_spark.cli.command import Tool
from netexp_spark.cli.settings import SessionOptions
from netexp_spark.runtime.options import Option

GRAPH = Path(__file__).parent.parent / "data" / "friends.csv"


@dataclass(frozen=True, kw_only=True)
class DemoOptions(SessionOptions):
    title = "the demo"

    out: Annotated[str, Option("the run folder; an earlier run there is replaced", "DIR")] = (
        "out/demo"
    )


def run(options: DemoOptions) -> None:
    replacing = {"overwrite": True, "reassign": True}  # nobody is served the demo's arms
    design.COMMAND.execute({"edges": str(GRAPH), "salt": "demo"} | replacing | options.values())


COMMAND = Tool("demo", __doc__, DemoOptions, run)
