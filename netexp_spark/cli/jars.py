"""Fetch and cache the GraphFrames jars, and print their paths for spark-submit's --jars.

example:
  spark-submit --jars "$(netexp jars)" my_job.py
"""

from dataclasses import dataclass
from typing import Annotated

from netexp_spark.cli.command import Tool
from netexp_spark.runtime.options import File
from netexp_spark.runtime.settings import Settings


@dataclass(frozen=True, kw_only=True)
class JarOptions(Settings):
    title = "the jars"

    ivy_settings: Annotated[str | None, File("resolve them as spark.jars.ivySettings would")] = None


def run(options: JarOptions) -> None:
    from netexp_spark.engine.spark.jars import resolve_jars

    print(",".join(map(str, resolve_jars(options.ivy_settings))))


COMMAND = Tool("jars", __doc__, JarOptions, run)
