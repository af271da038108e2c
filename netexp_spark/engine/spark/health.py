"""The checks of `netexp doctor`. Each says what it found, or raises a SetupError with a remedy."""

import sys
import threading
from collections.abc import Iterable, Iterator

from pyspark.sql import SparkSession

from netexp_spark.engine.connect.engine import ConnectEngine
from netexp_spark.engine.spark.installation import require_supported
from netexp_spark.engine.spark.jars import jars_for, resolve_jars
from netexp_spark.runtime.errors import SetupError, root_cause
from netexp_spark.runtime.machine import free_bytes
from netexp_spark.runtime.version import __version__

_SECONDS_TO_WAIT = 120
_REMEDY = (
    "Install the same Python and netexp on every worker and set PYSPARK_PYTHON to it, "
    "or send the environment from `make dist` with --archives."
)


def check_jars(ivy_settings: str | None) -> str:
    return f"{jars_for()[0].version}, in {resolve_jars(ivy_settings)[0].parent}"


def check_spark(session: SparkSession) -> str:
    require_supported(session.version)
    return f"{session.version}, on {session.sparkContext.master}"


def check_connect(engine: ConnectEngine) -> str:
    require_supported(engine.spark.version)
    graphs = "with" if engine.has_plugin else "without"
    return (
        f"{engine.spark.version}, {graphs} the GraphFrames plugin. Blocks are computed here, "
        f"with {engine.cores} cores and {free_bytes() / 2**30:.1f} GiB of memory free"
    )


def check_workers(session: SparkSession) -> str:
    """Check that the workers have this version of netexp, and can compile a kernel."""

    def probe(_: Iterable[int]) -> Iterator[tuple[str, str]]:
        # A nested function is pickled by value, so it starts even on a worker that lacks netexp.
        import os

        import numba
        import pyarrow  # noqa: F401

        import netexp_spark

        numba.njit(lambda: 1)()
        yield netexp_spark.__version__, os.path.dirname(netexp_spark.__file__)

    context = session.sparkContext
    context.addJobTag("doctor")
    timeout = threading.Timer(_SECONDS_TO_WAIT, context.cancelJobsWithTag, ["doctor"])
    timeout.start()
    try:
        tasks = max(2, context.defaultParallelism)
        found = set(context.parallelize(range(tasks), tasks).mapPartitions(probe).collect())
    except Exception as error:
        if not timeout.is_alive():
            raise SetupError(
                f"No task finished in {_SECONDS_TO_WAIT} s. Check that the cluster has workers "
                "with free cores, and as much memory as spark.executor.memory."
            ) from None
        raise SetupError(f"{root_cause(error)}. {_REMEDY}") from None
    finally:
        timeout.cancel()
        context.removeJobTag("doctor")
    if others := {version for version, _ in found} - {__version__}:
        raise SetupError(f"They have netexp {min(others)}, and not {__version__}. {_REMEDY}")
    # Spark refuses workers whose Python differs from the driver's, so this is theirs too.
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return f"Python {python} compiles kernels, with netexp {__version__} from {min(found)[1]}"
