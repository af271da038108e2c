"""Moving Arrow tables to and from a Spark session.

PySpark 4 has public methods for this. PySpark 3.5 has none, so there we call its internals.
"""

from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_schema

ROWS_PER_BATCH = 2**16

_HAS_ARROW_METHODS = hasattr(DataFrame, "toArrow")


def is_connect(spark: SparkSession) -> bool:
    """Whether this is a Spark Connect session.

    The test avoids importing the Connect client, which needs libraries that a cluster may lack.
    """
    return hasattr(type(spark), "client") and "_jsparkSession" not in vars(spark)


def arrow_schema_of(frame: DataFrame) -> pa.Schema:
    return to_arrow_schema(frame.schema)


def to_arrow(frame: DataFrame) -> pa.Table:
    """Collect the frame's rows on the driver, as an Arrow table."""
    if _HAS_ARROW_METHODS:
        return frame.toArrow()
    old: Any = frame
    if is_connect(frame.sparkSession):
        client = old.sparkSession.client
        batches = client.to_table(old._plan.to_proto(client))[0].to_batches()
    else:
        batches = old._collect_as_arrow()
    return pa.Table.from_batches(batches) if batches else arrow_schema_of(frame).empty_table()


def from_arrow(spark: SparkSession, table: pa.Table) -> DataFrame:
    """Make a frame of an Arrow table that is on the driver."""
    types = (from_arrow_type(kind, prefer_timestamp_ntz=True) for kind in table.schema.types)
    schema = T.StructType(list(map(T.StructField, table.column_names, types)))
    if not len(table):
        return spark.createDataFrame([], schema)
    if is_connect(spark):
        # Older servers read only the first batch of a table, and silently drop the rest.
        table = table.combine_chunks()
    if _HAS_ARROW_METHODS:
        return spark.createDataFrame(table, schema)
    if is_connect(spark):
        from pyspark.sql.connect import dataframe, plan

        relation = plan.LocalRelation(table, schema.json())
        frame: DataFrame = dataframe.DataFrame.withPlan(relation, spark)  # type: ignore[attr-defined]
        return frame
    return _send_through_gateway(spark, table, schema)


def _send_through_gateway(spark: Any, table: pa.Table, schema: T.StructType) -> DataFrame:
    """Send the table to the JVM the way classic PySpark 3.5 sends a pandas table's batches."""
    from pyspark.sql.pandas.serializers import ArrowStreamSerializer

    java = spark._jvm
    batches = spark.sparkContext._serialize_to_jvm(
        table.to_batches(ROWS_PER_BATCH),
        ArrowStreamSerializer(),
        java.PythonSQLUtils.readArrowStreamFromFile,
        java.ArrowIteratorServer,
    )
    rows = java.PythonSQLUtils.toDataFrame(batches, schema.json(), spark._jsparkSession)
    return DataFrame(rows, spark)
