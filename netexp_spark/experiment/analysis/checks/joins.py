"""The `assignment` check: whether each node has one arm, and the tables are of the same nodes.

Tables of different ids often share a few by accident. With missing outcomes counted as 0, or
missing nodes as having no neighbours, the analysis would then run on, and find next to nothing.
"""

from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.checks.check import Check
from netexp_spark.experiment.analysis.outcomes import Outcomes
from netexp_spark.experiment.exposure.arcs import has_arms
from netexp_spark.graph.graph import Graph
from netexp_spark.graph.ids import has_text, join_on_id
from netexp_spark.graph.kind import Kind
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

# A log may be of more users than took part, and few users may have an event. Only both at once
# suggest other ids. A marketplace's graph is meant to hold its users, so less is allowed there.
_FEW, _FEW_OF_A_MARKET = 0.2, 0.5
_SAME_IDS = 0.9  # the share of their union that two sets of ids have in common
_STRAYS = 0.01  # so many ids may be misspelt, for each one that matches
_CHECK_THE_IDS = (
    "Check that both have the same ids, and that the right columns were taken for them."
)


@dataclass(frozen=True)
class Overlap:
    """Between a table and the nodes that it was joined to."""

    shared: int
    table: int
    nodes: int
    respelt: tuple[int, str, str] | None = (
        None  # how many would match but for their spelling, and one
    )

    @property
    def unmatched(self) -> int:
        return self.table - self.shared

    def is_slight(self, share: float, traffic: float = 1.0) -> bool:
        return self.shared < share * min(traffic * self.table, self.nodes)


def check_joins(
    assigned: AssignedUnits,
    measured: Outcomes,
    outcomes: Overlap,
    graph: Graph | None,
    linked: Overlap | None,
    outsiders: int,
) -> Check:
    """The overlaps are of the outcomes with the measured nodes, and the graph with the assigned.

    `outsiders` counts the outcomes of nodes outside the traffic that are used.
    """
    if graph is None or has_arms(graph):
        outcomes = _with_respellings(outcomes, measured.table, assigned.nodes)
        return _check_assignment(assigned, outcomes, linked, outsiders)
    outcomes = _with_respellings(outcomes, measured.table, graph.measured.vertices)
    return _check_links(assigned, graph.kind, outcomes, linked)


def require_sides(assigned: AssignedUnits, measured: Outcomes, graph: Graph) -> None:
    """Both sides are often numbered from 1, so a table of the wrong one would join without fail."""

    def fits_better(table: DataFrame, rows: int, wrong: Graph, right: Graph) -> bool:
        def overlap(side: Graph) -> float:
            shared = count_rows(join_on_id(table.select("id"), side.vertices, "semi"))
            return shared / (rows + side.counts.nodes - shared)

        return overlap(wrong) >= _SAME_IDS > overlap(right)

    users, items = graph.kind.influenced, graph.kind.influencing
    if fits_better(assigned.nodes, sum(assigned.node_counts), graph.measured, graph.randomised):
        raise InputError(
            f"The assignment's ids are those of {users}, and not of {items}. "
            "Give --randomise the side that has arms."
        )
    if fits_better(measured.table, measured.nodes, graph.randomised, graph.measured):
        raise InputError(
            f"The outcomes' ids are those of {items}, which is randomised. "
            f"Give the outcomes of {users}, or name their column with --id."
        )


def report_mismatch(graph: Overlap, *, is_sample: bool) -> None:
    """`is_sample` says that the assigned nodes are meant to be only a part of the graph."""
    if not graph.shared:
        raise InputError(
            "No id in the assignment is a node of the graph. Check --edges and the id columns."
        )
    if graph.unmatched and not is_sample:
        progress.warn(
            f"{graph.unmatched:,} of the graph's nodes have no arm. "
            "As neighbours they count as the control."
        )
    if absent := graph.nodes - graph.shared:
        subject = format_count(absent, "assigned node is", "assigned nodes are")
        progress.warn(f"{subject} not in the graph. Such nodes count as having no neighbours.")


def _with_respellings(overlap: Overlap, table: DataFrame, nodes: DataFrame) -> Overlap:
    """Look among the ids that match no node for such as `u0042` or `Ann `, for 42 and `ann`."""
    if not overlap.unmatched or not (has_text(table, "id") or has_text(nodes, "id")):
        return overlap
    text = F.col("id").cast("string")
    bare = F.regexp_replace(F.lower(F.trim(text)), r"[-_ ]", "")
    bare = F.when(
        bare.rlike(r"^[a-z:#]*[0-9]+\z"), F.regexp_replace(bare, r"^[a-z:#]*0*", "")
    ).otherwise(bare)
    logged, assigned = table.select("id"), nodes.select("id")
    strays = join_on_id(logged, assigned, "left_anti").select(
        text.alias("stray"), bare.alias("bare")
    )
    # Of the nodes, only those without a row can have lost theirs in this way.
    bereft = join_on_id(assigned, logged, "left_anti").select(
        text.alias("node"), bare.alias("bare")
    )
    pairs = strays.join(bereft, "bare", "inner")
    if not (count := count_rows(pairs.select("stray").distinct())):
        return overlap
    stray, node = pairs.select("stray", "node").orderBy("stray", "node").limit(1).collect()[0]
    return replace(overlap, respelt=(count, stray, node))


def _check_assignment(
    assigned: AssignedUnits, outcomes: Overlap, graph: Overlap | None, outsiders: int
) -> Check:
    traffic, split = assigned.plan.traffic.share, assigned.split_clusters
    figures: dict[str, object] = {
        "split_clusters": split,
        "outcomes_without_assignment": outcomes.unmatched,
    }
    invalid = _compare_spellings(outcomes) or _compare_graph(assigned, graph)
    if outcomes.is_slight(_FEW, traffic):
        invalid = (
            f"Only {outcomes.shared:,} of the {outcomes.table:,} ids in the outcomes match one of "
            f"the {outcomes.nodes:,} assigned nodes. {_CHECK_THE_IDS} If so, give only the "
            "assigned nodes' outcomes."
        )
    if split:
        invalid = (
            f"{split:,} of the clusters have nodes in more than one arm, so it is not known what "
            "was random. Mend the assignment, or pass --saturation, --scheme two-level or "
            "--cluster none if that was the design."
        )
    if invalid:
        return Check(False, invalid, figures, invalid)
    sound = "Every node has one arm, and no cluster was split by mistake."
    if not outcomes.unmatched:
        return Check(True, f"{sound} Every outcome has a node.", figures)
    if traffic < 1 or outsiders:
        subject = format_count(outcomes.unmatched, "outcome is of a node", "outcomes are of nodes")
        outside = f"{subject} outside this experiment's traffic."
        used = f" The launch's estimate learns from {outsiders:,} of them." * bool(outsiders)
        return Check(True, f"{sound} {outside}{used}", figures)
    message = (
        f"{outcomes.unmatched:,} of the outcomes belong to no assigned node, and were left out."
    )
    if graph and graph.unmatched:
        message += " If the assigned nodes are a random part of the graph, --outside uses the rest."
    return Check(False, message, figures)


def _check_links(
    assigned: AssignedUnits, kind: Kind, outcomes: Overlap, graph: Overlap | None
) -> Check:
    """For two sides. Some outcomes without an edge are no fault, as no arm could reach them."""
    figures: dict[str, object] = {"outcomes_without_edges": outcomes.unmatched}
    invalid = _compare_spellings(outcomes) or _compare_graph(assigned, graph)
    if outcomes.is_slight(_FEW_OF_A_MARKET) or outcomes.shared < _FEW * outcomes.table:
        invalid = (
            f"Only {outcomes.shared:,} of the {outcomes.table:,} ids in the outcomes match a "
            f"{kind.influenced} in the graph. {_CHECK_THE_IDS} If so, give only the outcomes of "
            "those that have an edge."
        )
    if invalid:
        return Check(False, invalid, figures, invalid)
    if not outcomes.unmatched:
        return Check(True, f"Every outcome is of a {kind.influenced} that has an edge.", figures)
    message = (
        f"{format_count(outcomes.unmatched, 'outcome is', 'outcomes are')} of a {kind.influenced} "
        "without an edge, and so left out. The effect is the mean over those that have one."
    )
    return Check(outcomes.shared >= outcomes.unmatched, message, figures)


def _compare_spellings(outcomes: Overlap) -> str | None:
    if outcomes.respelt is None or outcomes.respelt[0] <= _STRAYS * outcomes.shared:
        return None
    count, stray, node = outcomes.respelt
    return (
        f"{format_count(count, 'id')} in the outcomes would match a node but for the spelling, "
        f"as {stray[:60]!r} would {node[:60]!r}. Write each id in one way."
    )


def _compare_graph(assigned: AssignedUnits, graph: Overlap | None) -> str | None:
    if graph is None or not graph.is_slight(_FEW_OF_A_MARKET, assigned.plan.traffic.share):
        return None
    return (
        f"Only {graph.shared:,} of the {graph.nodes:,} assigned nodes match one of the graph's "
        f"{graph.table:,}. {_CHECK_THE_IDS}"
    )
