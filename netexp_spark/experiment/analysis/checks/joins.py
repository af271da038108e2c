"""The `assignment` check: whether each node has one arm, and the tables are of the same nodes.

Tables of different ids often share a few by accident. With missing outcomes counted as 0, or
missing nodes as having no neighbours, the analysis would then run on, and find next to nothing.
"""

from dataclasses import dataclass

from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.checks.check import Check
from netexp_spark.graph.kind import Kind

# A log may be of more users than took part, and few users may have an event. Only both at once
# suggest other ids. A marketplace's graph is meant to hold its users, so less is allowed there.
_FEW, _FEW_OF_A_MARKET = 0.2, 0.5
_CHECK_THE_IDS = (
    "Check that both have the same ids, and that the right columns were taken for them."
)


@dataclass(frozen=True)
class Overlap:
    """Between a table and the nodes that it was joined to."""

    shared: int
    table: int
    nodes: int

    @property
    def unmatched(self) -> int:
        return self.table - self.shared

    def is_slight(self, share: float, traffic: float = 1.0) -> bool:
        return self.shared < share * min(traffic * self.table, self.nodes)


def check_assignment(assigned: AssignedUnits, outcomes: Overlap, graph: Overlap | None) -> Check:
    traffic, split = assigned.plan.traffic.share, assigned.split_clusters
    figures: dict[str, object] = {
        "split_clusters": split,
        "outcomes_without_assignment": outcomes.unmatched,
    }
    invalid = _compare_graph(assigned, graph)
    if outcomes.is_slight(_FEW, traffic):
        invalid = (
            f"Only {outcomes.shared:,} of the {outcomes.table:,} ids in the outcomes match one of "
            f"the {outcomes.nodes:,} assigned nodes. {_CHECK_THE_IDS} If so, give only the "
            "assigned nodes' outcomes."
        )
    if split:
        invalid = (
            f"{split:,} of the clusters have nodes in more than one arm, so it is not known what "
            "was random. Mend the assignment, or pass --scheme two-level or --cluster none if that "
            "was the design."
        )
    if invalid:
        return Check(False, invalid, figures, invalid)
    sound = "Every node has one arm, and no cluster was split by mistake."
    if not outcomes.unmatched:
        return Check(True, f"{sound} Every outcome has a node.", figures)
    if traffic < 1:
        outside = f"{outcomes.unmatched:,} outcomes are of nodes outside this experiment's traffic."
        return Check(True, f"{sound} {outside}", figures)
    message = (
        f"{outcomes.unmatched:,} of the outcomes belong to no assigned node, and were left out."
    )
    return Check(False, message, figures)


def check_links(assigned: AssignedUnits, kind: Kind, outcomes: Overlap, graph: Overlap) -> Check:
    """For two sides. Some outcomes without an edge are no fault, as no arm could reach them."""
    figures: dict[str, object] = {"outcomes_without_edges": outcomes.unmatched}
    invalid = _compare_graph(assigned, graph)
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
        f"{outcomes.unmatched:,} outcomes are of a {kind.influenced} without an edge, and were "
        "left out. The effect is the mean over those that have one."
    )
    return Check(outcomes.shared >= outcomes.unmatched, message, figures)


def _compare_graph(assigned: AssignedUnits, graph: Overlap | None) -> str | None:
    if graph is None or not graph.is_slight(_FEW_OF_A_MARKET, assigned.plan.traffic.share):
        return None
    return (
        f"Only {graph.shared:,} of the {graph.nodes:,} assigned nodes match one of the graph's "
        f"{graph.table:,}. {_CHECK_THE_IDS}"
    )
