"""Reading a table that netexp itself wrote, whose columns need no guessing."""

from typing import Any

from pyspark.sql import DataFrame, SparkSession

from netexp_spark.io.cells import Field
from netexp_spark.io.formats import open_table
from netexp_spark.io.node_tables import read_fields
from netexp_spark.io.options import ReadOptions


def read_saved_table(spark: SparkSession, folder: str, name: str, /, **roles: Any) -> DataFrame:
    """The columns named by the keywords. Each value is that column's role, as in `Field`."""
    table = open_table(spark, folder, ReadOptions(decimal="point"), holds=name)
    fields = [
        Field(column, table.position(column, "the run folder"), role)
        for column, role in roles.items()
    ]
    return read_fields(table, name, fields)
