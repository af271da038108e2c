"""Suggest friends to every node, and judge the scores on hidden edges.

example:
  netexp suggest friends.csv --top 10 --holdout 0.1 --out out/suggestions
"""

from typing import TYPE_CHECKING

from netexp_spark.cli.command import JobCommand
from netexp_spark.cli.settings import GraphJobOptions
from netexp_spark.egonet.settings import SuggestSettings
from netexp_spark.runtime.keywords import call_with_settings

if TYPE_CHECKING:
    from netexp_spark.cli.job import Job


def run(job: "Job[GraphJobOptions]", settings: SuggestSettings) -> None:
    from netexp_spark.egonet.suggestions import suggest
    from netexp_spark.engine.frames import keep, release
    from netexp_spark.results.friends import present_suggestions

    made = call_with_settings(suggest, job.read_graph(), settings)
    table = keep(made.suggestions)
    shown = present_suggestions(made, table)
    job.write(suggestions=table)
    release(table)
    job.publish(shown)


COMMAND = JobCommand("suggest", __doc__, SuggestSettings, GraphJobOptions, run, uses_weights=False)
