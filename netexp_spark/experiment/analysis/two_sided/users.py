"""The users of a two-sided experiment, with their exposures and outcomes, cached in blocks."""

from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows, from_arrays
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.analysis.neighbourhoods import (
    SharedAssignment,
    map_exposures,
    share_assignment,
)
from netexp_spark.experiment.analysis.observations import Observations, cache_observations
from netexp_spark.experiment.analysis.outcomes import Outcomes
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.exposure import shares_by_unit
from netexp_spark.graph.block import Block
from netexp_spark.graph.graph import Graph, TwoSidedGraph
from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime.arrays import Ints
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import unscramble
from netexp_spark.runtime.sparse_rows import pack_rows

_SAME_IDS = 0.9  # the share of their union that two sets of ids have in common


def load_users(
    graph: TwoSidedGraph, assigned: AssignedUnits, measured: Outcomes, settings: AnalysisSettings
) -> tuple[Shards[Observations], SharedAssignment]:
    """A row for each user that has an edge. Each is a cluster by itself, and has the arm 0."""
    users, items = graph.kind.influenced, graph.kind.influencing
    if _fits_better(assigned.nodes, sum(assigned.node_counts), graph.measured, graph.randomised):
        raise InputError(
            f"The assignment's ids are those of {users}, and not of {items}. "
            "Give --randomise the side that has arms."
        )
    if _fits_better(measured.table, measured.nodes, graph.randomised, graph.measured):
        raise InputError(
            f"The outcomes' ids are those of {items}, which is randomised. "
            f"Give the outcomes of {users}, or name their column with --id."
        )
    _, unit_of, actual = share_assignment(assigned, graph)
    shared, arms = actual.shared, range(1, len(assigned.arms))

    def seen_in(block: Block, own: Ints, theirs: Ints) -> dict[str, Any]:
        unit_arms, rows = shared.value.unit_arms, np.flatnonzero(block.degrees)
        shares = shares_by_unit(block, own, theirs, len(unit_arms))[rows]
        return {
            "id": unscramble(block.keys[rows]),
            "degree": block.degrees[rows],
            "by_unit": pack_rows(shares),
            **{f"share{arm}": shares @ np.append(unit_arms == arm, 0.0) for arm in arms},
        }

    schema = "id long, degree long, by_unit binary" + "".join(
        f", share{arm} double" for arm in arms
    )
    seen = from_arrays(map_exposures(graph, unit_of, actual.units, seen_in), schema)
    rows = graph.user_codebook.decode(seen, "id").withColumns(
        {
            "cluster": F.col("id").cast("string"),
            **dict.fromkeys(("arm", "number"), F.lit(0)),
            **dict.fromkeys(("is_alone", "is_newcomer"), F.lit(False)),
            "chance": F.lit(None).cast("double"),
            "pivots": F.array(F.lit(0)),
        }
    )
    sizes = graph.measured.counts.nodes, graph.counts.edges, actual.units
    return cache_observations(rows, measured.table, sizes, settings.zero_if_missing), actual


def _fits_better(table: DataFrame, rows: int, wrong: Graph, right: Graph) -> bool:
    """Both sides are often numbered from 1, so a table of the wrong one would join without fail."""

    def overlap(side: Graph) -> float:
        shared = count_rows(join_on_id(table.select("id"), side.vertices, "semi"))
        return shared / (rows + side.counts.nodes - shared)

    return overlap(wrong) >= _SAME_IDS > overlap(right)
