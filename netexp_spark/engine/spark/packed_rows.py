"""Streaming rows of numbers into Spark, in the layout that Spark itself keeps them in.

Spark's reader of Arrow batches frees none of them until its task ends. So a task that makes far
more rows than it reads, as one that lists ego-nets does, would run out of memory. Here each batch
is instead one value, an array of structs, which Spark unnests and then drops.

The layout is that of Spark's `UnsafeArrayData` and `UnsafeRow`. Everything is in words of 8 bytes:

    the number of rows | a null bit for each row | each row's offset and size | the rows

and a row is a word of null bits, and then a word for each column.
"""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pyarrow as pa
from pyspark import RDD
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, StructField, StructType

_WORD, _BITS_IN_A_WORD = 8, 64
# Small enough for the processor's cache, and for Java to collect a batch as young garbage.
_WORDS_PER_BATCH = 2**15
_NUMBERS = {pa.bool_(), pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.float32(), pa.float64()}


def can_pack(schema: pa.Schema) -> bool:
    return len(schema) <= _BITS_IN_A_WORD and _NUMBERS.issuperset(schema.types)


def frame_of(spark: SparkSession, tables: RDD[pa.Table], fields: StructType) -> DataFrame:
    """The tables' rows, in their order and their partitions."""
    java, session = cast(Any, spark._jvm).org.apache.spark.sql, spark._jsparkSession
    batches = tables.flatMap(pack)
    cast(Any, batches)._bypass_serializer = True
    values = session.createDataset(batches._jrdd.rdd(), java.Encoders.BINARY())
    # A row holds bytes just as it holds an array, so naming the other type converts nothing.
    nested = StructType([StructField("rows", ArrayType(fields, containsNull=False), False)])
    arrays = session.internalCreateDataFrame(
        values.queryExecution().toRdd(), java.types.DataType.fromJson(nested.json()), False
    )
    return DataFrame(arrays, spark).select(F.inline("rows"))


def pack(table: pa.Table) -> Iterator[bytes]:
    for batch in table.to_batches(_WORDS_PER_BATCH // (table.num_columns + 2)):
        yield _pack_batch(batch)


def _pack_batch(batch: pa.RecordBatch) -> bytes:
    count, width = len(batch), 1 + batch.num_columns
    first_offset = 1 + -(-count // _BITS_IN_A_WORD)
    first_row = first_offset + count
    words = np.zeros(first_row + count * width, np.int64)
    words[0] = count
    starts = np.arange(first_row, len(words), width)
    words[first_offset:first_row] = starts * _WORD << 32 | width * _WORD
    rows = words[first_row:].reshape(count, width)
    for at, column in enumerate(batch.columns):
        if column.null_count:
            rows[:, 0] |= np.asarray(column.is_null()).astype(np.int64) << at
            column = column.fill_null(pa.scalar(0).cast(column.type))
        values = column.to_numpy(zero_copy_only=False)
        # A shorter value takes the start of its word.
        rows.view(values.dtype)[:, (1 + at) * _WORD // values.itemsize] = values
    return words.tobytes()
