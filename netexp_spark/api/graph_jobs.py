"""The jobs that take tables of nodes beside a graph, with those tables' columns found for them."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, TypeVar, cast

from netexp_spark.api.tables import baseline_table, clusters_table, communities_table
from netexp_spark.clustering import job as clustering
from netexp_spark.clustering import quality as measuring
from netexp_spark.engine.foreign import session_for
from netexp_spark.experiment.design import job as designing
from netexp_spark.experiment.settings import UNIT
from netexp_spark.experiment.simulation import job as simulating
from netexp_spark.graph.graph import Graph
from netexp_spark.io.guess.ids import KnownIds
from netexp_spark.measure import stats as describing

Job = TypeVar("Job", bound=Callable[..., Any])


def _reading_tables(job: Job) -> Job:
    @wraps(job)
    def public(graph: Any, *arguments: Any, **keywords: Any) -> Any:
        measured, randomised = (
            KnownIds.on_each_side_of(graph) if isinstance(graph, Graph) else (None, None)
        )

        def read(name: str, table: Any) -> Any:
            if table is None or (isinstance(table, str) and table == UNIT):
                return table
            if name == "clusters" and isinstance(table, Mapping):
                return {title: read(name, each) for title, each in table.items()}
            if name in ("clusters", "previous"):
                return clusters_table(session_for(graph, table), table, randomised)
            if name in ("communities", "truth"):
                return communities_table(session_for(graph, table), table, measured)
            if name == "baseline" and (metric := keywords.get("metric")):
                return baseline_table(session_for(graph, table), table, metric, measured)
            return table

        # The only input that any of them takes by position, after the graph, is its clusters.
        inputs = [read("clusters", table) for table in arguments[:1]]
        read_keywords = {name: read(name, value) for name, value in keywords.items()}
        return job(graph, *inputs, *arguments[1:], **read_keywords)

    return cast(Job, public)


cluster = _reading_tables(clustering.cluster)
design = _reading_tables(designing.design)
quality = _reading_tables(measuring.quality)
simulate = _reading_tables(simulating.simulate)
stats = _reading_tables(describing.stats)
