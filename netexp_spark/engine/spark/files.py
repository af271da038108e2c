"""Reading files with Spark's own readers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from netexp_spark.engine.files import FrameColumns, Parse, as_spark_reads
from netexp_spark.engine.spark.hadoop import HadoopStore
from netexp_spark.runtime.store import files_under, local_path

_UNKNOWN_TYPE = re.compile(r"PARQUET_TYPE_|DECIMAL_PRECISION_EXCEEDS|UNSUPPORTED_TIME_TYPE")


@dataclass(frozen=True)
class FrameLines:
    frame: DataFrame  # (file, split, text, path), with one line or one whole file in each row

    @classmethod
    def read(cls, spark: SparkSession, paths: Sequence[str], *, whole: bool) -> "FrameLines":
        # A cast gives back the file's own bytes, even where they are not UTF-8.
        text = F.col("value").cast("binary")
        rows = _strict_reader(spark).text(list(paths), wholetext=whole)
        return cls(
            rows.select(
                F.xxhash64("_metadata.file_path").alias("file"),
                F.col("_metadata.file_block_start").alias("split"),
                (text if whole else F.concat(text, F.lit(b"\n"))).alias("text"),
                F.col("_metadata.file_path").alias("path"),
            )
        )

    def parsed(self, parse: Parse, schema: str) -> DataFrame:
        return self.frame.select("file", "split", "text").mapInArrow(parse, schema)

    def count_before(self, file: int, split: int) -> int:
        return self.frame.where((F.col("file") == file) & (F.col("split") < split)).count()

    def paths(self) -> dict[int, str]:
        files = self.frame.select("file", "path").distinct().collect()
        return {file: local_path(unquote(path)) for file, path in files}


def read_columns(
    spark: SparkSession, paths: Sequence[str], file_format: str, *, nested: bool
) -> FrameColumns:
    reader = _strict_reader(spark).option("recursiveFileLookup", nested).format(file_format)
    try:
        return FrameColumns(reader.load(list(paths)))
    except PySparkException as error:
        if file_format != "parquet" or not _UNKNOWN_TYPE.search(str(error)):
            raise
    # Spark refuses the whole file for one column, even one that is not wanted, unless it is given
    # a schema. In that, such a column gets a stand-in type, and is never read.
    store, schema, unreadable = HadoopStore(spark, paths[0]), T.StructType(), {}
    root = store.entry(paths[0])
    assert root is not None
    with store.open(next(file for file in files_under(store, root) if file.size).path) as file:
        for stored in pq.read_schema(file):
            if (kind := _spark_type(stored.type)) is None:
                unreadable[stored.name] = str(stored.type)
            schema.add(stored.name, kind or T.BinaryType())
    return FrameColumns(reader.schema(schema).load(list(paths)), unreadable)


def _spark_type(stored: pa.DataType) -> T.DataType | None:
    kind = as_spark_reads(stored)
    if kind is None or pa.types.is_nested(kind) or getattr(stored, "unit", None) == "ns":
        return None
    try:
        return from_arrow_type(kind, prefer_timestamp_ntz=True)
    except PySparkException:
        return None


def _strict_reader(spark: SparkSession) -> DataFrameReader:
    """It takes paths as they stand, and skips no file, whatever the session's settings."""
    return spark.read.options(
        __globPaths__=False, ignoreCorruptFiles=False, ignoreMissingFiles=False
    )
