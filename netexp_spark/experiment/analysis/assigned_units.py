"""An assignment as `analyze` needs it: checked, with its arms numbered and its units counted.

A unit is what was randomised: a cluster, or under `two-level` perhaps a single node.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from netexp_spark.engine.foreign import as_frame
from netexp_spark.engine.frames import count_rows, materialise
from netexp_spark.experiment.analysis.settings import AnalysisSettings
from netexp_spark.experiment.assignment.arms import Arms, usual_control
from netexp_spark.experiment.assignment.intervals import ArmInterval
from netexp_spark.experiment.assignment.schemes import JOINED_LATER, remembered_by
from netexp_spark.experiment.assignment.settings import TWO_LEVEL
from netexp_spark.graph.ids import id_column, require_unique_ids
from netexp_spark.runtime.errors import InputError

_MOST_ARMS = 50


@dataclass(frozen=True)
class AssignedUnits:
    # (id, cluster, unit, arm, is_alone). Arms count from 0, the control. A node is alone if it was
    # randomised by itself.
    nodes: DataFrame
    scheme: str
    planned: dict[str, float]  # each arm's share, the control first
    plan_is_known: bool  # or else equal shares are assumed
    node_counts: list[int]  # by arm
    unit_counts: list[int]
    squared_sizes: int  # the sum over the units
    split_clusters: int  # those that should have one arm and have more
    blocks: DataFrame | None = None  # (cluster, block), unless they follow from the clusters' sizes
    intervals: list[ArmInterval] | None = None  # if the assignment continues another
    is_part_of_a_layer: bool = False
    newcomers: DataFrame | None = None  # as `nodes`. Nothing above counts them.
    newcomer_counts: tuple[int, ...] = ()  # by arm
    newcomer_squares: int = 0  # the sum over the units of their newcomers' squared number

    @property
    def arms(self) -> list[str]:
        return list(self.planned)

    @property
    def chances(self) -> dict[str, float]:
        """Each unit's chance of each arm: as planned, or failing that, as it turned out."""
        observed = (count / sum(self.unit_counts) for count in self.unit_counts)
        return self.planned if self.plan_is_known else dict(zip(self.arms, observed, strict=True))


def read_units(assignment: DataFrame, settings: AnalysisSettings) -> AssignedUnits:
    """An assignment in a layer, or one that continues another, may remember how it was drawn."""
    blocks, intervals = as_frame(settings.blocks, "blocks", assignment.sparkSession), None
    made = remembered_by(assignment)
    if made and (made.how.layer or made.how.intervals):
        how = made.how
        settings = settings.with_values(
            shares=settings.shares or how.arms, scheme=settings.scheme or how.scheme
        )
        blocks = made.points if blocks is None else blocks
        intervals = how.intervals if settings.shares == how.arms else None
    elif (
        JOINED_LATER in assignment.columns
        and blocks is None
        and settings.scheme not in (None, "bernoulli")
    ):
        raise InputError(
            "This assignment continues another, so its blocks do not follow from its clusters. "
            "Give its run folder or the very table that assign returned, or leave the scheme out."
        )
    if blocks is not None:
        blocks = blocks.select(
            id_column(blocks, "cluster").cast("string").alias("cluster"),
            F.col("block").cast("long"),
        )
    is_part = bool(made and made.how.traffic.share < 1)
    return replace(
        _count_units(assignment, settings),
        blocks=blocks,
        intervals=intervals,
        is_part_of_a_layer=is_part,
    )


def _count_units(assignment: DataFrame, settings: AnalysisSettings) -> AssignedUnits:
    control, arms = settings.control, settings.shares
    present = set(map(str.lower, assignment.columns))
    is_level = F.coalesce(F.col("level").cast("string").isin("cluster", "node"), F.lit(False))
    has_levels = "level" in present and assignment.where(~is_level).isEmpty()
    scheme = settings.scheme or (TWO_LEVEL if has_levels else "bernoulli")
    is_two_level = scheme == TWO_LEVEL
    table = assignment.select(
        id_column(assignment, "id").alias("id"),
        id_column(assignment, "cluster" if "cluster" in present else "id")
        .cast("string")
        .alias("cluster"),
        F.col("arm").cast("string").alias("arm")
        if "arm" in present
        else id_column(assignment, "arm"),
        (F.col("level") == "node" if is_two_level and has_levels else F.lit(False)).alias(
            "is_alone"
        ),
        (F.col(JOINED_LATER).cast("boolean") if JOINED_LATER in present else F.lit(False)).alias(
            JOINED_LATER
        ),
    )
    require_unique_ids(table, "assignment", filled=("cluster", "arm", *({JOINED_LATER} & present)))
    if is_two_level and not has_levels:
        cluster = Window.partitionBy("cluster")
        table = table.withColumn(
            "is_alone", F.min("arm").over(cluster) != F.max("arm").over(cluster)
        )

    found = sorted(
        row.arm for row in table.select("arm").distinct().limit(_MOST_ARMS + 1).collect()
    )
    planned = _planned_shares(found, control, arms)
    # In PySpark 3.5, F.array_position cannot look for a column's value.
    place = F.call_function("array_position", F.array(*map(F.lit, planned)), F.col("arm"))
    number = place.cast("int") - 1
    member = F.when(F.col("is_alone"), F.concat(F.lit("n"), F.col("id").cast("string")))
    unit = F.concat_ws(":", number, F.coalesce(member, F.concat(F.lit("c"), "cluster")))
    table = table.select(
        "id", "cluster", unit.alias("unit"), number.alias("arm"), "is_alone", JOINED_LATER
    )
    nodes = materialise(table.where(~F.col(JOINED_LATER)).drop(JOINED_LATER))
    node_counts, unit_counts, squares = _count_by_arm(nodes, len(planned))
    whole = (
        nodes.where("not is_alone")
        .groupBy("cluster")
        .agg((F.min("arm") != F.max("arm")).alias("split"))
    )
    split = count_rows(whole.where("split"))
    units = AssignedUnits(
        nodes,
        scheme,
        planned,
        arms is not None,
        list(node_counts),
        list(unit_counts),
        sum(squares),
        split,
    )
    if JOINED_LATER not in present:
        return units
    newcomers = table.where(F.col(JOINED_LATER)).drop(JOINED_LATER)
    counts, _, squares = _count_by_arm(newcomers, len(planned))
    return (
        replace(units, newcomers=newcomers, newcomer_counts=counts, newcomer_squares=sum(squares))
        if any(counts)
        else units
    )


def _count_by_arm(nodes: DataFrame, arms: int) -> list[tuple[int, ...]]:
    """Each arm's nodes, its units, and the sum of their squared sizes."""
    sizes = nodes.groupBy("arm", "unit").count()
    totals = sizes.groupBy("arm").agg(
        F.sum("count"), F.count("*"), F.sum(F.col("count") * F.col("count"))
    )
    by_arm = {arm: counts for arm, *counts in totals.collect()}
    return list(zip(*(by_arm.get(arm, (0, 0, 0)) for arm in range(arms)), strict=True))


def _planned_shares(found: list[str], control: str | None, arms: Arms | None) -> dict[str, float]:
    """Each arm's share, with the control first, after checking the arms that were found."""
    if len(found) > _MOST_ARMS:
        raise InputError(
            f"The assignment has more than {_MOST_ARMS} arms. Check which column --arm names."
        )
    if len(found) < 2:
        raise InputError(
            f"The assignment has only the arm {found[0]!r}, so there is nothing to compare. "
            "Check --arm."
        )
    planned = dict.fromkeys(found, 1 / len(found)) if arms is None else dict(arms)
    _require_one_spelling(found, () if arms is None else planned)
    listed = ", ".join(map(repr, found))
    if not set(found) <= planned.keys():
        raise InputError(
            f"The assignment has the arms {listed}. Give each of them a share in --arms."
        )
    if control is None:
        control = usual_control(planned) or (None if arms is None else next(iter(planned)))
    if control is None or str(control) not in found:
        raise InputError(
            f"The assignment has the arms {listed}. Name the control among them with --control."
        )
    return {str(control): planned[str(control)]} | planned


def _require_one_spelling(found: list[str], planned: Collection[str]) -> None:
    """Refuse arms such as `control` and `Control`, unless --arms shows that both are meant."""
    first: dict[str, str] = {}
    for arm in found:
        other = first.setdefault(" ".join(arm.casefold().split()), arm)
        if other != arm and not (arm in planned and other in planned):
            raise InputError(
                f"The assignment has the arms {other!r} and {arm!r}, which differ only in case or "
                "spaces. Spell each arm in one way."
            )
