"""The columns that describe a design: its strata, and its units' chances or saturations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from netexp_spark.graph.ids import require_unique_ids
from netexp_spark.io.cells import Field
from netexp_spark.io.formats import open_table
from netexp_spark.io.node_tables import id_field, read_fields
from netexp_spark.io.options import NodeTableReading
from netexp_spark.io.source import Readable
from netexp_spark.io.table import Table
from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

_USUAL_NAMES = {
    "--strata": (
        *("stratum", "strata", "stratumid", "strataid", "block", "blockid", "pair", "pairid"),
    ),
    "--probability": ("probability", "propensity", "propensityscore", "pscore", "prob", "chance"),
    "--saturation": ("saturation",),
    "--sample-weight": ("sampleweight", "samplingweight", "surveyweight", "pweight"),
}


def find_design_fields(
    table: Table,
    strata: Sequence[str],
    probability: str | None,
    saturation: str | None = None,
    *,
    may_lack_strata: bool = False,
) -> list[Field]:
    """They are read as stratum0, stratum1 and so on, `probability` and `saturation`."""
    fields = []
    for number, at in enumerate(table.position(name, "--strata") for name in strata):
        stored = table.rows([at]).schema[f"c{at}"].dataType
        part = Field(f"stratum{number}", at, "label")
        if isinstance(stored, T.FloatType | T.DoubleType):  # a label could not have a fraction
            part = replace(part, role="number" if may_lack_strata else "weight")
        elif may_lack_strata:
            part = replace(part, role="segment")
        fields.append(part)
    shares = {"probability": probability, "saturation": saturation}
    return fields + [
        Field(option, table.position(name, f"--{option}"), "weight")
        for option, name in shares.items()
        if name is not None
    ]


def warn_of_unused(table: Table, taken: Sequence[int], *flags: str) -> None:
    """A design that the analysis is not told of can give another figure altogether."""
    for flag in flags:
        for at in [at for at in table.positions_of(_USUAL_NAMES[flag]) if at not in taken][:1]:
            progress.warn(
                f"{table.name} has the {table.title_of(at)}, which was not used. If it is part of "
                f"the design, the estimates need it: name it with {flag}."
            )


def read_node_columns(
    spark: SparkSession,
    path: Readable | None,
    strata: Sequence[str],
    probability: str | None,
    **reading: Any,
) -> DataFrame:
    """(id), and the columns as `find_design_fields` names them."""
    if path is None:
        flag = "--strata" if strata else "--probability"
        raise InputError(f"{flag} needs a table of the nodes. Give that as --columns-from.")
    settings = NodeTableReading(**reading)
    table = open_table(spark, path, settings, holds="clusters")
    fields = find_design_fields(table, strata, probability, may_lack_strata=True)
    node = id_field(table, settings.id, [field.index for field in fields], settings.known)
    columns = read_fields(table, "columns", [node, *fields])
    require_unique_ids(columns, "table for --strata")
    return columns
