"""For `analyze`: the experiment's nodes and their measurements, cached in blocks of whole clusters.

The number of blocks follows the data alone, and rows are sorted inside them, so every sum is taken
in one order whatever the partitioning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from netexp_spark.engine.session import engine_of
from netexp_spark.engine.shards import Shards
from netexp_spark.experiment.analysis.assigned_units import AssignedUnits
from netexp_spark.experiment.assignment.mechanism import Mechanism
from netexp_spark.experiment.corrected_replays import ARCS_PER_BLOCK
from netexp_spark.experiment.estimation.corrected_sums import CorrectedSample
from netexp_spark.experiment.estimation.foreign_exposure import ForeignExposure
from netexp_spark.experiment.estimation.sample import Exposure, Sample
from netexp_spark.experiment.estimation.two_sided_sums import TwoSidedSample
from netexp_spark.graph.ids import join_on_id
from netexp_spark.runtime.arrays import Flags, Floats, Ints, distinct, offsets_of, starts_of_runs
from netexp_spark.runtime.sparse_rows import unpack_rows

NODES_PER_BLOCK = 250_000
_SHARE_BINS = 10


@dataclass(frozen=True)
class Selection:
    """Which nodes and columns a comparison uses. Columns count from 0, as they were measured."""

    outcomes: tuple[int, ...]
    covariates: tuple[int, ...] = ()
    level: Literal["all", "clusters", "nodes"] = "all"  # how its nodes were randomised
    missingness: bool = False  # the outcome is then whether the node lacks one
    equals: float | None = None  # the outcome is then whether it has this value
    where: tuple[tuple[int, float], ...] = ()  # only the nodes with these values in these columns
    newcomers: bool = False  # those who joined after the start, instead of all the others

    @property
    def is_indicator(self) -> bool:
        """Whether the outcome is 0 or 1, and so is not centred."""
        return self.missingness or self.equals is not None


@dataclass(frozen=True)
class Neighbours:
    """What the graph says of each node."""

    units: Ints  # its own
    degrees: Ints
    by_unit: csr_array  # the share of its neighbours in each unit
    shares: Floats  # and in each arm but the control
    chances: Floats  # of its exposure, or NaN if it is not exposed
    pivots: csr_array


@dataclass(frozen=True)
class Observations:
    """One block of whole clusters, with a row for each assigned node."""

    clusters: Ints
    arms: Ints
    is_alone: Flags
    has_row: Flags
    is_newcomer: Flags
    blocks: Ints  # of the assignment, if it continues another. Negative for none.
    values: Floats  # nodes × columns, NaN where missing
    neighbours: Neighbours | None

    def column_sums(self) -> Floats:
        """For each column: how many values there are, their sum, and the least and greatest."""
        known = ~np.isnan(self.values) & ~self.is_newcomer[:, None]
        least, greatest = (
            self.values.min(0, initial=np.inf, where=known),
            self.values.max(0, initial=-np.inf, where=known),
        )
        return np.array([known.sum(axis=0), self.values.sum(axis=0, where=known), least, greatest])

    def is_among(self, selection: Selection) -> Flags:
        """Which nodes the selection is about, whether or not they have an outcome."""
        kept = (self.is_alone == (selection.level == "nodes")) | (selection.level == "all")
        kept &= self.is_newcomer == selection.newcomers
        for column, value in selection.where:
            kept &= self.values[:, column] == value
        return np.asarray(kept)

    def clusters_in(self, selection: Selection, means: Floats) -> Ints:
        """The clusters of `sample`, in its order."""
        return distinct(self.clusters[self._select(selection, means)[0]])

    def trait(self, selection: Selection, means: Floats) -> tuple[Ints, Floats, Ints]:
        """The selected nodes' arms, their first outcome, and their units, numbered from 0."""
        rows, outcomes, _ = self._select(selection, means)
        is_first = self.is_alone[rows]
        is_first[starts_of_runs(self.clusters[rows])] = True
        return self.arms[rows], outcomes[:, 0], np.cumsum(is_first) - 1

    def sample(self, selection: Selection, means: Floats) -> Sample:
        rows, outcomes, covariates = self._select(selection, means)
        clusters = rows if selection.level == "nodes" else self.clusters[rows]
        starts = np.append(starts_of_runs(clusters), len(rows))
        if (near := self.neighbours) is None:
            return Sample(starts, self.arms[rows], outcomes, covariates)
        exposed = np.flatnonzero(~np.isnan(near.chances[rows]))
        exposure = Exposure(exposed, near.chances[rows[exposed]], near.pivots[rows[exposed]])
        return Sample(starts, self.arms[rows], outcomes, covariates, near.shares[rows], exposure)

    def corrected_sample(
        self, selection: Selection, means: Floats, mechanism: Mechanism, **features: bool
    ) -> CorrectedSample:
        """The rows for `corrected`. A node without an outcome has none, but still exposes others.

        `features` are the keywords of `CorrectedSample.of`.
        """
        near = self.neighbours
        assert near is not None
        rows, outcomes, covariates = self._select(selection, means)
        foreign = ForeignExposure.of(near.units[rows], near.by_unit[rows], mechanism)
        return CorrectedSample.of(foreign, near.degrees[rows], outcomes, covariates, **features)

    def two_sided_sample(
        self, selection: Selection, means: Floats, mechanism: Mechanism
    ) -> TwoSidedSample:
        near = self.neighbours
        assert near is not None
        rows, outcomes, covariates = self._select(selection, means)
        shift = np.zeros(1) if selection.is_indicator else means[list(selection.outcomes)]
        return TwoSidedSample.of(
            near.by_unit[rows], mechanism, near.degrees[rows], outcomes, covariates, shift=shift
        )

    def _select(self, selection: Selection, means: Floats) -> tuple[Ints, Floats, Floats]:
        """The rows, and their centred outcomes and covariates.

        A missing covariate counts as its mean, which is fair as it precedes the assignment.
        """
        outcomes = self.values[:, selection.outcomes]
        is_missing = np.isnan(outcomes.sum(axis=1))
        rows = np.flatnonzero(self.is_among(selection) & (~is_missing | selection.missingness))
        covariates = (
            self.values[np.ix_(rows, np.array(selection.covariates, int))]
            - means[list(selection.covariates)]
        )
        if selection.missingness:
            outcomes = is_missing[rows, None].astype(np.float64)
        elif selection.equals is not None:
            outcomes = (outcomes[rows] == selection.equals).astype(np.float64)
        else:
            outcomes = outcomes[rows] - means[list(selection.outcomes)]
        return rows, outcomes, np.nan_to_num(covariates)


def by_treated_share(sample: Sample, arms: int) -> Floats:
    """Sums for `curves_of`, by arm and by bin of the treated share of neighbours.

    The first axis has the number of nodes, their treated share, and then each outcome.
    """
    assert sample.shares is not None
    treated = sample.shares.sum(axis=1)
    bins = sample.arms * (_SHARE_BINS + 1) + np.rint(treated * _SHARE_BINS).astype(np.int64)
    summed = [np.ones(len(bins)), treated, *sample.outcomes.T]
    return np.array(
        [np.bincount(bins, each, arms * (_SHARE_BINS + 1)).reshape(arms, -1) for each in summed]
    )


def load_observations(
    assigned: AssignedUnits,
    nodes: DataFrame,
    outcomes: DataFrame,
    edges: int,
    zero_if_missing: Sequence[int],
) -> Shards[Observations]:
    """Join the assigned nodes to their outcomes, and cache them in blocks of whole clusters."""
    nodes = nodes.withColumn("is_newcomer", F.lit(False))
    if assigned.newcomers is not None:
        nodes = nodes.unionByName(
            assigned.newcomers.withColumn("is_newcomer", F.lit(True)), allowMissingColumns=True
        )
    if assigned.plan.intervals and assigned.plan.blocks is not None:
        nodes = nodes.join(assigned.plan.blocks, "cluster", "left")
    sizes = sum(assigned.node_counts), edges, sum(assigned.unit_counts)
    return cache_observations(nodes.drop("unit"), outcomes, sizes, zero_if_missing)


def cache_observations(
    nodes: DataFrame,
    outcomes: DataFrame,
    sizes: tuple[int, int, int],
    zero_if_missing: Sequence[int],
) -> Shards[Observations]:
    """`sizes` has the number of nodes, edges and units."""
    blocks = max(1 + sizes[0] // NODES_PER_BLOCK, 2 * sizes[1] // ARCS_PER_BLOCK)
    columns, units = outcomes.columns[1:], sizes[2] + 1
    shares = [name for name in nodes.columns if name.startswith("share")]
    rows = join_on_id(nodes, outcomes.withColumn("has_row", F.lit(True)), "left")
    zeros = [columns[at] for at in zero_if_missing]
    rows = (
        rows.withColumns({name: F.coalesce(name, F.lit(0.0)) for name in zeros}) if zeros else rows
    )
    block = F.pmod(F.xxhash64("cluster"), F.lit(blocks))
    order = F.col("cluster"), F.col("id").cast("string")
    tables = engine_of(rows).to_parts(rows, block, blocks, order)
    return tables.map(lambda table: _observations(table, columns, shares, units)).keep()


def _observations(
    table: pa.Table, columns: Sequence[str], shares: Sequence[str], units: int
) -> Observations:
    def matrix(names: Sequence[str]) -> Floats:
        return np.column_stack([table[name].to_numpy() for name in names])

    neighbours = None
    if shares:
        offsets = offsets_of(pc.list_value_length(table["pivots"]).fill_null(0).to_numpy())
        listed = pc.list_flatten(table["pivots"]).to_numpy()
        neighbours = Neighbours(
            table["number"].fill_null(0).to_numpy(),
            table["degree"].fill_null(0).to_numpy(),
            unpack_rows(table["by_unit"], units),
            matrix(shares),
            table["chance"].to_numpy(),
            csr_array((np.ones(len(listed)), listed, offsets), (len(table), units)),
        )
    return Observations(
        table["cluster"].combine_chunks().dictionary_encode().indices.to_numpy(),
        table["arm"].to_numpy(),
        table["is_alone"].to_numpy(),
        table["has_row"].is_valid().to_numpy(),
        table["is_newcomer"].to_numpy(),
        table["block"].fill_null(-1).to_numpy()
        if "block" in table.column_names
        else np.empty(0, np.int64),
        matrix(columns),
        neighbours,
    )
