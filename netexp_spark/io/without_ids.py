"""One table of arms and outcomes that has a row for each person, and no column of ids."""

from dataclasses import replace

from pyspark.sql import functions as F

from netexp_spark.engine.frames import column, count_rows, materialise, with_position
from netexp_spark.io import names
from netexp_spark.io.experiment_tables import ExperimentTables, OpenedTable
from netexp_spark.io.guess.column_values import values_of

_FRACTION = r"^-?[0-9]*[.,][0-9]+$"


def lacks_ids(outcomes: OpenedTable, assignment: OpenedTable) -> bool:
    """Whether no column is named for them, and the first free one cannot hold them.

    One that repeats may hold them, as in a log, if each of its values has one arm.
    """
    table, taken = outcomes.table, [*outcomes.taken, *assignment.taken]
    if outcomes.id is not None or assignment.id is not None or not table.has_names:
        return False
    free = [at for at in range(table.own_width) if at not in taken]
    if table.has_index or any(names.id_name(table.columns[at]) for at in free):
        return False
    if not free or (arm := assignment.position_of("arm")) is None:
        return True
    with values_of(table, [first := free[0], arm]) as values:
        has_gaps = count_rows(values.rows.dropna()) < count_rows(values.rows)
        has_fractions = not values.distinct(first).where(F.col("value").rlike(_FRACTION)).isEmpty()
        return has_gaps or has_fractions or not values.determines(first, arm)


def read_without_ids(outcomes: OpenedTable, assignment: OpenedTable) -> ExperimentTables:
    """Number the rows in the order of their values, which no engine or partitioning changes."""
    assignment = assignment.with_clusters_found(None, outcomes.taken)
    arms = [replace(field, name=f"assigned {field.name}") for field in assignment.fields]
    rows, filtered = outcomes.with_fields(*arms).read(None)
    rows = materialise(with_position(rows, "id", *map(column, rows.columns))[0])
    measured = rows.select("id", *(column(field.name) for field in outcomes.fields))
    assigned = rows.select("id", *(column(field.name) for field in arms))
    return ExperimentTables(
        measured, assigned.toDF("id", *(f.name for f in assignment.fields)), filtered
    )
