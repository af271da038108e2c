"""The engine of an embedded session."""

from collections.abc import Callable, Sequence

import pyarrow as pa
import pysail
from pyspark.sql import Column, DataFrame, SparkSession

from netexp_spark.engine.arrow import arrow_schema_of
from netexp_spark.engine.embedded.outlet import drain, open_outlet
from netexp_spark.engine.embedded.tables import Scratch, write_arrow
from netexp_spark.engine.in_process.engine import Batches, InProcessEngine, Result
from netexp_spark.engine.names import EMBEDDED
from netexp_spark.engine.shards import Shards
from netexp_spark.runtime.errors import NeedsSpark
from netexp_spark.runtime.store import Store


class EmbeddedEngine(InProcessEngine):
    """Rows enter Sail as Arrow files (see `tables.py`), and leave it through `outlet.py`."""

    name = EMBEDDED

    def __init__(self, spark: SparkSession, cores: int) -> None:
        super().__init__(spark, cores)
        self._scratch = Scratch(spark)
        open_outlet(spark)
        self.versions = {"pysail": pysail.__version__}

    def close(self) -> None:
        self._scratch.close()

    def too_large(self, reason: str) -> Exception:
        return NeedsSpark(reason)

    def upload(self, batches: Shards[pa.RecordBatch], schema: pa.Schema) -> DataFrame:
        folder = self._scratch.new_folder()

        def write(_: int, held: Batches) -> Sequence[None]:
            write_arrow(folder, held)
            return ()

        batches.map_parts(write).collect()
        return self._scratch.frame_in(folder, lambda: schema)

    def download(self, frame: DataFrame, consume: Callable[[Batches], Result]) -> list[Result]:
        return drain(frame, consume)

    def materialise(self, frame: DataFrame) -> DataFrame:
        folder = self._scratch.new_folder()
        drain(frame, lambda batches: write_arrow(folder, batches))
        return self._scratch.frame_in(folder, lambda: arrow_schema_of(frame))

    def release(self, frame: DataFrame) -> None:
        self._scratch.release(frame)

    def release_all(self) -> None:
        self._scratch.clear()

    def with_fixed_rules(self, make: Callable[[], DataFrame]) -> DataFrame:
        # Nothing needs setting, because `condition` refuses whatever depends on a time zone.
        return make()

    def condition(self, frame: DataFrame, text: str) -> Column:
        from netexp_spark.engine.embedded.condition import translate_condition

        return translate_condition(frame, text)

    def store(self, uri: str) -> Store:
        raise NeedsSpark(f"{uri} is a URI")

    def read_catalog(self, name: str) -> DataFrame:
        raise NeedsSpark(f"table:{name} is in a catalog")
