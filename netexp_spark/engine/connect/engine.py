"""Spark Connect: frames stay on the user's server, and shards are computed in this client.

The server therefore needs neither netexp nor Python.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, reduce

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from netexp_spark.engine.arrow import ROWS_PER_BATCH, from_arrow, to_arrow
from netexp_spark.engine.base import nondeterministic_condition_error
from netexp_spark.engine.connect import plugin
from netexp_spark.engine.connect.held import HeldFrames
from netexp_spark.engine.in_process import graphs
from netexp_spark.engine.in_process.arrow_store import ArrowStore
from netexp_spark.engine.in_process.engine import Batches, InProcessEngine, Result
from netexp_spark.engine.names import SPARK
from netexp_spark.engine.shards import Shards
from netexp_spark.engine.spark import rules
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.machine import usable_cores
from netexp_spark.runtime.store import Store
from netexp_spark.runtime.tally import Tally

_BYTES_IN_A_QUERY = 2**18  # a table up to this size is sent along with each query that uses it
_BYTES_PER_UPLOAD = 2**24  # a server takes messages of up to 128 MiB, unless it is told otherwise
_BYTES_PER_CELL = 32  # for a downloaded value and its sorted copy


class ConnectEngine(InProcessEngine):
    name = SPARK

    def __init__(self, spark: SparkSession) -> None:
        super().__init__(spark, usable_cores())
        self._held = HeldFrames(spark)

    @cached_property
    def has_plugin(self) -> bool:
        """Whether the server has a GraphFrames plugin that works."""
        return plugin.works(self.spark)

    def too_large(self, reason: str) -> Exception:
        return InputError(
            f"On Spark Connect netexp computes in the client, where {reason}. Use a client with "
            "more memory, or a classic session, which computes on the executors: spark-submit, "
            "or dedicated compute on Databricks."
        )

    def explain_full_disk(self, error: Exception) -> SetupError | None:
        if isinstance(error, OSError):  # from the client, which writes only the results
            return None
        return SetupError(
            "The disk for Spark's working files is full on the Spark Connect server or on one of "
            "its executors. Give them more room in spark.local.dir."
        )

    def upload(self, batches: Shards[pa.RecordBatch], schema: pa.Schema) -> DataFrame:
        table = pa.Table.from_batches(batches.collect(), schema)
        if table.nbytes <= _BYTES_IN_A_QUERY:
            return from_arrow(self.spark, table)
        pieces = (
            self._held.hold(from_arrow(self.spark, piece)) for piece in _split_for_upload(table)
        )
        return reduce(lambda rows, more: rows.union(more), pieces)

    def download(self, frame: DataFrame, consume: Callable[[Batches], Result]) -> list[Result]:
        rows = frame.count()
        self.require_room(f"a table of {rows:,} rows", rows * len(frame.columns) * _BYTES_PER_CELL)
        # The server's batches are small, and each would become a task or a Parquet row group.
        return [consume(iter(to_arrow(frame).combine_chunks().to_batches(ROWS_PER_BATCH)))]

    def to_driver(self, frame: DataFrame) -> pa.Table:
        return to_arrow(frame)

    def materialise(self, frame: DataFrame) -> DataFrame:
        return self._held.hold(frame)

    def release(self, frame: DataFrame) -> None:
        self._held.release(frame)

    def release_all(self) -> None:
        self._held.release_unused()

    def with_fixed_rules(self, make: Callable[[], DataFrame]) -> DataFrame:
        # The server analyses a query only when it runs, and by then the settings are unset again.
        # Making the query a view has it analysed now.
        return rules.with_fixed_rules(self.spark, lambda: self._held.as_view(make()))

    def condition(self, frame: DataFrame, text: str) -> Column:
        frame.where(text).schema  # noqa: B018 (the server checks a query when it is asked about it)
        try:
            frame.select(F.max(F.expr(text))).schema  # noqa: B018
        except AnalysisException as error:  # Spark refuses a nondeterministic aggregate
            if "deterministic" in str(error).lower():
                raise nondeterministic_condition_error(text) from None
        return F.expr(text)

    def supersteps(
        self, nodes: DataFrame, arcs: DataFrame, count: int, send: str, update: Mapping[str, Column]
    ) -> DataFrame:
        if self.has_plugin:
            return plugin.supersteps(nodes, arcs, count, send, update, self.materialise)
        if self._held.can_checkpoint:
            return super().supersteps(nodes, arcs, count, send, update)
        # Without checkpoints, each superstep would double the size of the query plan. Downloading
        # the nodes and uploading them again cuts that lineage.
        for _ in range(count):
            nodes = self.from_driver(to_arrow(graphs.superstep(nodes, arcs, send, update)))
        return nodes

    def component_sizes(self, nodes: int, edges: DataFrame) -> Tally:
        if self.has_plugin:
            return plugin.component_sizes(nodes, edges)
        return super().component_sizes(nodes, edges)

    def store(self, uri: str) -> Store:
        return ArrowStore(uri)

    def read_catalog(self, name: str) -> DataFrame:
        frame = self.spark.read.table(name)
        frame.schema  # noqa: B018 (a table that is missing is reported here, as on classic Spark)
        return frame


def _split_for_upload(table: pa.Table) -> Iterator[pa.Table]:
    """Slice the table into pieces that are each small enough for one message to the server."""
    rows = max(1, len(table) * _BYTES_PER_UPLOAD // table.nbytes)
    for start in range(0, len(table), rows):
        yield table.slice(start, rows)
