"""Designs whose units differ in their chances: by stratum, by a stated probability, or by cluster.

Each adds columns to the table of units. `block` and `chance0`, `chance1` and so on say how to
replay them, `stratum` is a number as `Stratification` has it, and `saturation` is the cluster's.
"""

from dataclasses import dataclass, field

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from netexp_spark.engine.frames import count_rows, with_position
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.estimation.trial import Stratification
from netexp_spark.experiment.plan.arms import block_size
from netexp_spark.experiment.plan.plan import Plan
from netexp_spark.experiment.plan.saturations import SATURATION
from netexp_spark.experiment.plan.strata import STRATUM, label_strata, list_parts
from netexp_spark.runtime.arrays import Floats
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.wording import format_count

PROBABILITY = "probability"
LARGEST_WHOLE_STRATUM = 50_000  # nodes. A larger one is spread over the blocks of an analysis.
_STEPS = 2.0**30  # chances are added as whole numbers of steps, which no order changes
_MOST_SATURATIONS = 20  # that each get a segment


@dataclass(frozen=True)
class UnitChances:
    """What the driver knows of such a design."""

    stratification: Stratification | None = None
    strata: int = 0
    # For stated chances of the treatment, a column for each narrow band of them. Its rows are the
    # mean chance, the units, those that were treated, and the nodes.
    bands: Floats | None = None
    saturations: list[float] = field(default_factory=list)


def list_design_columns(assignment: DataFrame) -> list[Column]:
    """`stratum` as a label, `probability` or `saturation`, after refusing any faulty value."""
    columns = [label_strata(assignment).alias(STRATUM)] if list_parts(assignment) else []
    for name in {PROBABILITY, SATURATION}.intersection(assignment.columns):
        if (largest := assignment.agg(F.max(name)).collect()[0][0]) > 1:
            raise InputError(
                f"--{name} needs numbers from 0 to 1, or percentages with their sign, and has some "
                f"such as {largest:g}. Mend that column, or choose another."
            )
        columns.append(F.col(name))
    return columns


def require_one_for_each_cluster(nodes: DataFrame, name: str) -> None:
    spans = nodes.groupBy("cluster").agg((F.min(name) != F.max(name)).alias("is_mixed"))
    count, example = spans.where("is_mixed").agg(F.count("*"), F.min("cluster")).collect()[0]
    if count:
        flag = "--strata" if name == STRATUM else f"--{name}"
        raise InputError(
            f"{flag} differs between the nodes of {format_count(count, 'cluster')}, such as "
            f"{example!r}. A cluster is drawn whole, so give it one value. If clusters are "
            "numbered afresh in each stratum, give each a label of its own."
        )


def add_chances(
    units: DataFrame, plan: Plan, settings: AnalysisSettings
) -> tuple[DataFrame, UnitChances | None]:
    """`units` is (unit, cluster, arm, size, block), and any column of `list_design_columns`."""
    design = settings.stated_design
    if design in (PROBABILITY, SATURATION) and len(plan.arms) > 2:
        raise InputError(
            f"--{design} is of one treatment, and there are {len(plan.arms)} arms. Pick two with "
            "--compare, or give --strata."
        )
    if design == PROBABILITY:
        return _with_probabilities(units, plan)
    if design == SATURATION:
        return _with_saturations(units)
    if STRATUM in units.columns:
        return _with_strata(units, plan, are_stated=design is not None)
    return units, None


def _with_strata(
    units: DataFrame, plan: Plan, *, are_stated: bool
) -> tuple[DataFrame, UnitChances]:
    """Stated strata are replayed with the counts that they have, and drawn ones by their plan."""
    if not are_stated:  # those too small to have every arm were drawn alike, and are pooled
        sizes = units.groupBy(STRATUM).agg(F.count("*").alias("units"))
        label = F.when(F.col("units") >= block_size(plan.arms), F.concat(F.lit("s"), STRATUM))
        units = units.join(sizes, STRATUM, "left")
        units = units.withColumn(STRATUM, F.coalesce(label, F.lit(""))).drop("units")
    arms = range(len(plan.arms) * are_stated)
    chances = [(F.count_if(F.col("arm") == at) / F.count("*")).alias(f"chance{at}") for at in arms]
    is_spread = (F.sum("size") > LARGEST_WHOLE_STRATUM).alias("is_spread")
    strata, count = with_position(
        units.groupBy(STRATUM).agg(is_spread, *chances),
        "number",
        F.desc("is_spread"),
        F.col(STRATUM),
    )
    spread = count_rows(strata.where("is_spread"))
    units = units.join(strata, STRATUM, "inner").withColumn(STRATUM, F.col("number"))
    units = units.withColumn("block", F.col("number")) if are_stated else units
    return units.drop("number", "is_spread"), UnitChances(Stratification(spread), count)


def _with_probabilities(units: DataFrame, plan: Plan) -> tuple[DataFrame, UnitChances]:
    chance, bands = F.col(PROBABILITY), _count_by_chance(units, PROBABILITY)
    chances, counts, treated, _ = bands
    if impossible := treated[chances == 0].sum() + (counts - treated)[chances == 1].sum():
        raise InputError(
            f"{impossible:,.0f} units are in an arm of which --probability gives them no chance. "
            f"It must be each one's chance of {list(plan.arms)[1]!r}, whichever arm it got."
        )
    units = units.withColumns({"chance0": 1 - chance, "chance1": chance}).drop(PROBABILITY)
    return units, UnitChances(bands=bands)


def _with_saturations(units: DataFrame) -> tuple[DataFrame, UnitChances]:
    """If every cluster has its share to within a node, that was the rule, and replays keep it."""
    shares = units.select(SATURATION).distinct().limit(_MOST_SATURATIONS + 1).collect()
    if len(shares) < 2:
        raise InputError(
            f"Every cluster has the saturation {shares[0][0]:g}, so none shows a spillover. Give "
            "the clusters' column as --strata, with --cluster none."
        )
    treated, nodes = F.count_if(F.col("arm") == 1), F.count("*")
    clusters = units.groupBy("cluster").agg(
        (1 - treated / nodes).alias("chance0"),
        (treated / nodes).alias("chance1"),
        (F.abs(treated - nodes * F.min(SATURATION)) < 1).alias("is_exact"),
    )
    clusters, count = with_position(clusters, "block", F.col("cluster"))
    if not clusters.where("not is_exact").isEmpty():
        clusters = clusters.withColumn("block", F.lit(None).cast("long"))
    listed = sorted(share for (share,) in shares) * (len(shares) <= _MOST_SATURATIONS)
    known = UnitChances(
        Stratification(are_clusters=True), count, _count_by_chance(units, SATURATION), listed
    )
    return units.drop("block").join(clusters.drop("is_exact"), "cluster", "inner"), known


def _count_by_chance(units: DataFrame, name: str) -> Floats:
    chance = F.col(name)
    odds = F.when((chance > 0) & (chance < 1), F.floor(10 * (F.ln(chance) - F.ln(1 - chance))))
    bands = units.groupBy(odds.alias("band"), (chance < 0.5).alias("is_low")).agg(
        F.min(chance).alias("least"),
        F.sum(F.floor(chance * _STEPS)).alias("steps"),
        F.count("*").alias("units"),
        F.count_if(F.col("arm") == 1).alias("treated"),
        F.sum("size").alias("nodes"),
    )
    rows = [
        (max(band.least, band.steps / _STEPS / band.units), band.units, band.treated, band.nodes)
        for band in bands.collect()
    ]
    return np.array(sorted(rows), np.float64).T
