"""DataFrame plumbing: cutting lineage, ranking rows, and moving packed arrays in and out."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import pyarrow as pa
from pyspark import RDD
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

Item = TypeVar("Item")
Arrays = Mapping[str, Any]

_ROWS_PER_BATCH = 2**18


def column(name: str) -> Column:
    """The column with exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def materialise(frame: DataFrame) -> DataFrame:
    """Compute a frame now and forget how it was made. `release` frees it.

    The checkpoint is a reliable one if the session has a folder for those, else a local one.
    """
    spark = frame.sparkSession
    saved = frame.checkpoint() if spark.sparkContext.getCheckpointDir() else frame.localCheckpoint()
    # A checkpoint keeps its size estimate, whose digits double with every join of a loop until
    # planning takes minutes. Wrapping its rows afresh drops the estimate.
    rows = _stored_rows(saved)
    fresh = spark._jsparkSession.internalCreateDataFrame(rows, saved._jdf.schema(), False)
    return DataFrame(fresh, spark)


def release(*frames: DataFrame) -> None:
    """Free frames that `materialise` returned."""
    for frame in frames:
        _stored_rows(frame).unpersist(False)


def with_position(frame: DataFrame, name: str, *order: Column) -> tuple[DataFrame, int]:
    """Number the rows from 0 in an order without ties, in parallel. Also returns their count."""
    # The generated id is the partition's number above bit 33, and the row's place in it below.
    numbered = materialise(frame.orderBy(*order).withColumn(name, F.monotonically_increasing_id()))
    partition = F.shiftright(name, 33).cast("int")
    counts: dict[int, int] = dict(map(tuple, numbered.groupBy(partition).count().collect()))
    starts = [0]
    for index in range(max(counts, default=0) + 1):
        starts.append(starts[-1] + counts.get(index, 0))
    start = F.get(F.array(*(F.lit(start).cast("long") for start in starts)), partition)
    return numbered.withColumn(name, start + F.col(name) % 2**33), starts[-1]


def from_arrays(spark: SparkSession, pieces: RDD[Arrays], schema: str) -> DataFrame:
    """Turn mappings from column name to array into rows, without a Python object for each row."""
    return expanded(spark, pieces, lambda piece: [piece], schema)


def expanded(
    spark: SparkSession, items: RDD[Item], rows: Callable[[Item], Iterable[Arrays]], schema: str
) -> DataFrame:
    """The rows that each item gives. They are made on their way to Java, and cross only once."""

    def unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for packed in batch.column(0):
                for arrays in rows(pickle.loads(packed.as_buffer())):
                    yield from pa.table(dict(arrays)).to_batches(_ROWS_PER_BATCH)

    packed = items.map(lambda item: (pickle.dumps(item, protocol=5),))
    return spark.createDataFrame(packed, "item binary", verifySchema=False).mapInArrow(
        unpack, schema
    )


def _stored_rows(frame: DataFrame) -> Any:
    return frame._jdf.queryExecution().logical().rdd()
