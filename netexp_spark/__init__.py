"""Design and analyse experiments on social networks, with PySpark and GraphFrames."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from netexp_spark.runtime.version import __version__ as __version__

if TYPE_CHECKING:
    from netexp_spark.api.compare import compare as compare
    from netexp_spark.api.graph_jobs import analyze as analyze
    from netexp_spark.api.graph_jobs import assign as assign
    from netexp_spark.api.graph_jobs import cluster as cluster
    from netexp_spark.api.graph_jobs import design as design
    from netexp_spark.api.graph_jobs import egonets as egonets
    from netexp_spark.api.graph_jobs import generate_abcd as generate_abcd
    from netexp_spark.api.graph_jobs import quality as quality
    from netexp_spark.api.graph_jobs import simulate as simulate
    from netexp_spark.api.graph_jobs import stats as stats
    from netexp_spark.api.graph_jobs import suggest as suggest
    from netexp_spark.api.read_assignment import read_assignment as read_assignment
    from netexp_spark.clustering.quality import Quality as Quality
    from netexp_spark.cooccurrence.job import Assessment as Assessment
    from netexp_spark.cooccurrence.job import fdsm as fdsm
    from netexp_spark.egonet.nets import EgoNets as EgoNets
    from netexp_spark.egonet.suggestions import Suggestions as Suggestions
    from netexp_spark.engine.session import spark_session as spark_session
    from netexp_spark.experiment.analysis.result import Analysis as Analysis
    from netexp_spark.experiment.design.result import Design as Design
    from netexp_spark.experiment.metrics import Metric as Metric
    from netexp_spark.generate.ckb.job import generate_ckb as generate_ckb
    from netexp_spark.generate.generated import Generated as Generated
    from netexp_spark.graph.graph import Graph as Graph
    from netexp_spark.io.bipartite import read_bipartite as read_bipartite
    from netexp_spark.io.edges import read_graph as read_graph
    from netexp_spark.io.experiment_tables import read_outcomes as read_outcomes
    from netexp_spark.io.node_tables import read_clusters as read_clusters
    from netexp_spark.io.node_tables import read_communities as read_communities
    from netexp_spark.io.node_tables import read_nodes as read_nodes
    from netexp_spark.measure.agreement import Agreements as Agreements
    from netexp_spark.measure.stats import Stats as Stats
    from netexp_spark.runtime.errors import InputError as InputError
    from netexp_spark.runtime.errors import SetupError as SetupError

# Names load on first use, so that `netexp --help` and Spark's workers start quickly.
_HOMES = {
    "Agreements": "measure.agreement",
    "Analysis": "experiment.analysis.result",
    "Assessment": "cooccurrence.job",
    "Design": "experiment.design.result",
    "EgoNets": "egonet.nets",
    "Generated": "generate.generated",
    "Graph": "graph.graph",
    "InputError": "runtime.errors",
    "Metric": "experiment.metrics",
    "Quality": "clustering.quality",
    "SetupError": "runtime.errors",
    "Stats": "measure.stats",
    "Suggestions": "egonet.suggestions",
    "analyze": "api.graph_jobs",
    "assign": "api.graph_jobs",
    "cluster": "api.graph_jobs",
    "compare": "api.compare",
    "design": "api.graph_jobs",
    "egonets": "api.graph_jobs",
    "fdsm": "cooccurrence.job",
    "generate_abcd": "api.graph_jobs",
    "generate_ckb": "generate.ckb.job",
    "quality": "api.graph_jobs",
    "read_assignment": "api.read_assignment",
    "read_bipartite": "io.bipartite",
    "read_clusters": "io.node_tables",
    "read_communities": "io.node_tables",
    "read_graph": "io.edges",
    "read_nodes": "io.node_tables",
    "read_outcomes": "io.experiment_tables",
    "simulate": "api.graph_jobs",
    "spark_session": "engine.session",
    "stats": "api.graph_jobs",
    "suggest": "api.graph_jobs",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
