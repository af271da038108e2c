"""`design`: cluster the graph several ways, and randomise the one expected to err least."""

from dataclasses import asdict, dataclass, field, replace

import pyarrow as pa
from pyspark.sql import DataFrame

from netexp_spark.clustering.memory import require_room_to_cluster
from netexp_spark.clustering.quality import Quality
from netexp_spark.clustering.result import Clustering
from netexp_spark.engine.frames import materialise
from netexp_spark.experiment.assignment.assignment import Assignment, randomise
from netexp_spark.experiment.baseline import Baseline
from netexp_spark.experiment.design.designer import Designer
from netexp_spark.experiment.design.expected_error import (
    FEWEST_EFFECTIVE_CLUSTERS,
    Candidate,
    best,
)
from netexp_spark.experiment.design.prediction import PredictedError
from netexp_spark.experiment.design.settings import DesignSettings
from netexp_spark.experiment.design.traffic import find_least_traffic
from netexp_spark.experiment.design.two_sided import TwoSidedDesigner
from netexp_spark.experiment.estimators.table import (
    ESTIMATORS,
    GAP_ESTIMATOR,
    LAUNCH_ESTIMATOR,
    Need,
    usable_with,
)
from netexp_spark.experiment.exposure.arcs import has_arms
from netexp_spark.experiment.measurements import baseline_values
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.graph.given import AnyGraph, as_graph
from netexp_spark.graph.graph import TwoSidedGraph
from netexp_spark.runtime import progress
from netexp_spark.runtime.keywords import keywords_from
from netexp_spark.runtime.remembering import remember
from netexp_spark.runtime.reported import Reported, reported

_LAUNCH_COLUMNS = {"corrected_std_error": "std_error", "corrected_mde": "mde"}


@dataclass(frozen=True)
class Design(Reported):
    """What `design` chose, beside the other clusterings that it compared."""

    chosen: str  # a name in `candidates`
    quality: Quality  # of the chosen clustering
    candidates: DataFrame
    clusters: DataFrame  # (id, cluster)
    assignment: DataFrame  # (id, cluster, arm)
    blocks: DataFrame | None  # (cluster, block), if a baseline set them
    baseline_sd: float | None
    compared: list[Candidate] = field(repr=False)
    clustering: Clustering = field(repr=False)
    randomised: Assignment = field(repr=False)
    launch_error: PredictedError | None = None  # of `corrected`, unless the design is too small
    traffic_needed: dict[str, float | None] | None = None  # for `mde`, by estimator
    # By estimator. Each has `std_error`, `mde` and `power`.
    expected: dict[str, Candidate | PredictedError | None] = field(default_factory=dict, repr=False)

    @property
    def salt(self) -> str:
        """As it was given, or as it was drawn. It gives the same arms again."""
        return self.randomised.plan.salt


@keywords_from(DesignSettings)
@reported("design")
def design(graph: AnyGraph, settings: DesignSettings) -> Design:
    """Choose the clustering with the least expected error, and assign every node to an arm.

    It compares randomising node by node, ε-nets, multilevel partitions and restreaming. With a
    baseline, variances are measured instead of assumed from `icc`, and blocks are balanced on it.
    On a two-sided graph it clusters and assigns one side, by the error of the estimate on the
    other. Without a `salt`, a fresh one is drawn, so that no two experiments share their arms.

    Args:
        graph: a `Graph`, a NetworkX graph, or with `directed` or `randomise` a table of edges
        settings: keywords, one for each option of `DesignSettings`

    Returns:
        A `Design`, with the tables `candidates`, `clusters` and `assignment`.

    References:
        Ugander, Karrer, Backstrom and Kleinberg (2013), for randomising a graph by clusters.

    Example:
        >>> import networkx as nx, netexp_spark as ne
        >>> villages = nx.caveman_graph(25, 8)
        >>> plan = ne.design(villages, salt="launch", spillover=0.5)
        >>> plan.quality.clusters, plan.quality.leakage
        (25, 0.0)
    """
    graph, plan = as_graph(graph, settings), Plan.of(settings)
    require_room_to_cluster(graph.engine, graph.counts.nodes)

    compared: list[Candidate] = []
    with progress.stage("cluster", "Comparing clusterings"):
        values = baseline_values(graph.spark, settings)
        scores = (
            None if values is None else Baseline.of(graph.measured, values, str(settings.metric))
        )
        designer = Designer(graph, plan, settings, scores)
        if isinstance(graph, TwoSidedGraph):
            # The baseline is of the users, so it cannot balance the items' blocks.
            designer, values = TwoSidedDesigner(graph, plan, settings, scores), None
        for batch in designer.make_candidates(compared):
            for candidate in designer.assess(batch):
                compared.append(candidate)
                if best(compared) is candidate:
                    winner, winning = candidate, batch[candidate.name]
    if not winner.eligible:
        progress.warn(
            f"With fewer than {FEWEST_EFFECTIVE_CLUSTERS} nodes taking part, no design gives "
            "error bars that can be trusted. The nodes were randomised one by one."
        )
    if plan.layer:
        progress.warn(
            f"Another design may choose other clusters, and would then share nodes with this one. "
            f"Start the other experiments of {plan.layer!r} with `assign`, on this run's clusters."
        )

    def predict_launch(candidate: Candidate) -> PredictedError | None:
        return designer.predict(candidate, winning.labels, [LAUNCH_ESTIMATOR])[LAUNCH_ESTIMATOR]

    with progress.stage("predict", "Replaying the chosen design"):
        usable = usable_with([Need.GRAPH, Need.PLAN, *[Need.ARMS] * has_arms(graph)])
        replayed = [name for name in usable if ESTIMATORS[name].is_predicted]
        expected: dict[str, Candidate | PredictedError | None] = {GAP_ESTIMATOR: winner}
        expected |= (predicted := designer.predict(winner, winning.labels, replayed))
        needed = settings.mde and find_least_traffic(winner, settings.mde, predict_launch)
        for by_estimator in (expected, needed or {}) if GAP_ESTIMATOR not in usable else ():
            by_estimator.pop(GAP_ESTIMATOR, None)
    launch_error = predicted[LAUNCH_ESTIMATOR]
    rows = [_row(each, launch_error if each is winner else None) for each in compared]
    with progress.stage("assign", "Assigning clusters to arms"):
        clusters = materialise(winning.table(graph))
        randomised = randomise(clusters.select("id", "cluster"), plan, values)
        balanced_on = None if randomised.blocks is None else settings.metric
        randomised = randomised.with_plan(kind=graph.kind, balanced_on=balanced_on)
        randomised = replace(randomised, is_designed=True)
    return Design(
        chosen=winner.name,
        quality=winner.quality,
        candidates=graph.engine.from_driver(_as_table(rows)),
        clusters=remember(clusters, randomised.plan),
        assignment=randomised.remembering_table(),
        blocks=randomised.blocks,
        baseline_sd=scores.sd if scores else None,
        compared=compared,
        clustering=winning,
        randomised=randomised,
        launch_error=launch_error,
        traffic_needed=needed or None,
        expected=expected,
    )


def _row(candidate: Candidate, launch_error: PredictedError | None) -> dict[str, object]:
    errors = ("bias", "std_error", "rmse", "mde", "eligible")
    return {
        "name": candidate.name,
        "method": candidate.method,
        **asdict(candidate.quality),
        **{name: getattr(candidate, name) for name in errors},
        **{column: getattr(launch_error, name, None) for column, name in _LAUNCH_COLUMNS.items()},
    }


def _as_table(rows: list[dict[str, object]]) -> pa.Table:
    """The columns for `corrected` may be null throughout, and must still have a type."""
    table = pa.Table.from_pylist(rows)
    fields = [f.with_type(pa.float64()) if f.name in _LAUNCH_COLUMNS else f for f in table.schema]
    return table.cast(pa.schema(fields))
