"""Taking Arrow batches out of Sail, a hundred times quicker than its network protocol does.

Sail runs Python code in this same process, so such code can pass the batches on as they are. From
PySpark 4.1 that code is a data source. Before, it is `mapInArrow`, which Sail runs through parts of
PySpark that change with each release.
"""

from collections.abc import Callable, Iterator
from contextvars import copy_context
from functools import partial
from itertools import count

import pyspark
from pyspark.sql import DataFrame, SparkSession

from netexp_spark.engine.in_process.engine import Batches, Result
from netexp_spark.engine.in_process.tasks import run_tasks, stop_if_abandoned
from netexp_spark.engine.spark.installation import major_and_minor
from netexp_spark.runtime.errors import NeedsSpark

_HAS_DATA_SOURCES = major_and_minor(pyspark.__version__) >= (4, 1)
_FORMAT = "netexp_outlet"

_numbers = count()
_consumers: dict[int, Callable[[Batches], None]] = {}


def open_outlet(spark: SparkSession) -> None:
    """Register the data source through which `drain` receives batches, if PySpark has those."""
    if not _HAS_DATA_SOURCES:
        return
    from pyspark.sql.datasource import DataSource, DataSourceArrowWriter, WriterCommitMessage

    class Writer(DataSourceArrowWriter):
        def __init__(self, number: int) -> None:
            self.number = number

        def write(self, iterator: Batches) -> WriterCommitMessage:
            _hand_over(self.number, iterator)
            return WriterCommitMessage()

    class Outlet(DataSource):
        @classmethod
        def name(cls) -> str:
            return _FORMAT

        def writer(self, schema: object, overwrite: bool) -> Writer:
            return Writer(int(self.options["consumer"]))

    spark.dataSource.register(Outlet)


def drain(frame: DataFrame, consume: Callable[[Batches], Result]) -> list[Result]:
    """Run the frame's query, and pass its batches to one or more calls of `consume`.

    The calls run on Sail's threads. Returns what each of them returned.
    """
    number, results, failures = next(_numbers), list[Result](), list[Exception]()

    def query(_: int) -> None:
        context = copy_context()

        def consume_one(batches: Batches) -> None:
            try:
                results.append(context.copy().run(consume, _pass_unless_abandoned(batches)))
            except Exception as error:
                failures.append(error)  # Sail would pass on only the error's text
                raise

        _consumers[number] = consume_one
        try:
            if _HAS_DATA_SOURCES:
                # Sail miscounts a writer's partitions if there are several, so make it one. The
                # query before the writer still runs on all cores.
                frame.coalesce(1).write.save(format=_FORMAT, mode="append", consumer=number)
            else:
                frame.mapInArrow(partial(_hand_over, number), "nothing int").collect()
        except Exception:
            if failures:
                raise failures[0] from None
            raise
        finally:
            del _consumers[number]

    run_tasks(query, 1, 1, NeedsSpark)
    return results


def _hand_over(number: int, batches: Batches) -> Iterator[None]:
    """Pass batches to the consumer with this number.

    Sail pickles the code that it runs, so that code holds only a number and looks the consumer up.
    """
    _consumers[number](batches)
    return iter(())


def _pass_unless_abandoned(batches: Batches) -> Batches:
    for batch in batches:
        stop_if_abandoned()
        yield batch
