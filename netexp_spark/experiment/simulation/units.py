"""The units of a simulated experiment, and how they are drawn."""

from dataclasses import dataclass
from hashlib import sha256

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.foreign import as_frame
from netexp_spark.experiment.estimation.trial import Stratification
from netexp_spark.experiment.plan.mechanism import FirstStage, Mechanism
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.saturations import arms_under
from netexp_spark.experiment.plan.strata import STRATUM, label_strata, list_parts
from netexp_spark.experiment.simulation.settings import SimulationSettings
from netexp_spark.graph.graph import Graph
from netexp_spark.runtime.arrays import Floats, Ints, starts_of_runs
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.hashing import random_ranks


@dataclass(frozen=True)
class SimulatedUnits:
    mechanism: Mechanism
    strata: Ints | None = None  # each unit's

    @property
    def clusters(self) -> Ints:
        """Each unit's. Only a saturation design has several units in one."""
        stage = self.mechanism.first_stage
        return np.arange(len(self.mechanism.members)) if stage is None else stage.clusters

    @property
    def stratification(self) -> Stratification | None:
        """Any stratum may have nodes in several blocks."""
        if self.mechanism.first_stage is not None:
            return Stratification(are_clusters=True)
        return None if self.strata is None else Stratification(int(self.strata.max()) + 1)


def plan_units(
    graph: Graph, labels: Ints, settings: SimulationSettings, *, is_fixed: bool
) -> tuple[Ints, SimulatedUnits]:
    """Each node's unit, from its cluster. `is_fixed` says that the outcomes' noise is."""
    sizes = np.bincount(labels)
    if settings.saturations:
        order = np.argsort(labels, kind="stable")
        places = np.argsort(random_ranks(np.arange(len(sizes)), settings.seed, "saturations"))
        stage = FirstStage(labels[order], np.resize(settings.saturations, len(sizes))[places])
        plan = Plan(arms_under(settings.saturations), settings.scheme)
        mechanism = plan.mechanism(np.full(len(labels), -1), first_stage=stage)
        return np.argsort(order).astype(np.int32), SimulatedUnits(mechanism)
    treated, strata = np.full(len(sizes), settings.treated_share), None
    if (columns := as_frame(settings.columns_from, "columns_from", graph.spark)) is None:
        mechanism = _plan_for(settings.treated_share, settings).rehearse(sizes)
        return labels, SimulatedUnits(mechanism.with_ties_merged(sizes) if is_fixed else mechanism)
    node_strata, chances = _align(graph, columns)
    if node_strata is not None:
        strata = _most_common(labels, node_strata)
    if chances is not None:
        groups = labels if strata is None else strata[labels]
        treated = (np.bincount(groups, chances) / np.bincount(groups))[
            slice(None) if strata is None else strata
        ]
    if not 0 < treated.mean() < 1:
        raise InputError("--probability leaves nothing to chance. Choose another column.")
    mechanism = _plan_for(float(treated.mean()), settings).mechanism(
        np.full(len(sizes), -1) if strata is None else strata,
        np.column_stack((1 - treated, treated)),
    )
    return labels, SimulatedUnits(mechanism, strata)


def _plan_for(share: float, settings: SimulationSettings) -> Plan:
    return Plan({"control": 1 - share, "treatment": share}, settings.scheme)


def _align(graph: Graph, columns: DataFrame) -> tuple[Ints | None, Floats | None]:
    """Each node's stratum and its chance, by node number."""
    if parts := list_parts(columns):
        columns = columns.withColumn(STRATUM, label_strata(columns)).drop(*parts)
    found = graph.randomised.align(columns.withColumn("is_there", F.lit(True)))
    strata = chances = None
    if lacking := max(column.null_count for column in found.columns):
        raise InputError(
            f"{lacking:,} of the graph's nodes have no value for --strata or --probability. "
            "Give each a row in that table."
        )
    if parts:
        strata = _number_by_hash(found[STRATUM])
    if "probability" in found.column_names:
        chances = found["probability"].to_numpy()
        if not 0 <= chances.min() <= chances.max() <= 1:
            raise InputError("--probability needs numbers from 0 to 1. Choose another column.")
    return strata, chances


def _number_by_hash(strata: pa.ChunkedArray) -> Ints:
    """In this order, a tie for a cluster's stratum goes as it does in `find_strata`."""
    ordered = sorted(strata.unique().to_pylist(), key=lambda text: sha256(text.encode()).digest())
    return np.asarray(pc.index_in(strata, pa.array(ordered, strata.type)), np.int64)


def _most_common(labels: Ints, strata: Ints) -> Ints:
    """Each cluster's stratum, numbered from 0."""
    (clusters, values), votes = np.unique([labels, strata], axis=1, return_counts=True)
    order = np.lexsort((-votes, clusters))
    return np.unique(values[order[starts_of_runs(clusters[order])]], return_inverse=True)[1]
