"""Starting Sail, a Spark Connect server in Rust, inside this process. It listens on loopback."""

import atexit
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyspark
from pysail.spark import SparkConnectServer
from pyspark.sql import SparkSession
from pyspark.sql.connect.session import SparkSession as ConnectSession

from netexp_spark.engine.arrow import ROWS_PER_BATCH
from netexp_spark.engine.connect.session import CONNECT_MODE, channel_to
from netexp_spark.engine.embedded.engine import EmbeddedEngine
from netexp_spark.engine.names import ENGINE_ATTRIBUTE
from netexp_spark.engine.spark.installation import major_and_minor
from netexp_spark.runtime.machine import usable_cores

_LOOPBACK = "127.0.0.1"
_NEWEST_KNOWN_PYSPARK = "4.2.0"  # the newest that the pinned version of Sail accepts


class EmbeddedSession(ConnectSession):
    """A Spark Connect session that owns its server."""

    engine: EmbeddedEngine
    _server: SparkConnectServer

    @classmethod
    def start(cls) -> SparkSession:
        cores = usable_cores()
        with _use_only_settings(_settings(cores)), _pose_as_known_pyspark():
            server = SparkConnectServer(_LOOPBACK, 0)
            server.start()
            assert server.listening_address is not None
            # gRPC would otherwise send even a loopback connection through `http_proxy`.
            channel = channel_to(
                f"sc://{_LOOPBACK}:{server.listening_address[1]}", [("grpc.enable_http_proxy", 0)]
            )
            session = cls(channel)
            _never_retry(session.client)
            session.conf.set("spark.python.sql.dataFrameDebugging.enabled", "false")
        os.environ[CONNECT_MODE] = "1"
        os.unsetenv(CONNECT_MODE)  # PySpark still sees it, and child processes do not
        _restore_sigint_handler()
        ConnectSession._set_default_and_active_session(session)
        session._server, session.engine = server, EmbeddedEngine(session, cores)  # type: ignore[arg-type]
        vars(session)[ENGINE_ATTRIBUTE] = session.engine
        atexit.register(session.stop)
        return session.engine.spark

    def stop(self) -> None:
        if self.client.is_closed:
            return
        atexit.unregister(self.stop)
        os.environ.pop(CONNECT_MODE, None)
        self.engine.close()
        super().stop()
        self._server.stop()


def _never_retry(client: Any) -> None:
    """Turn off the client's retries. This connection cannot drop, so they only delay an error."""
    client.disable_reattachable_execute()
    if hasattr(client, "set_retry_policies"):
        client.set_retry_policies([])
    else:  # PySpark 3.5
        client._retry_policy["max_retries"] = 1


def _settings(cores: int) -> dict[str, str]:
    return {
        "SAIL_MODE": "local",
        "SAIL_EXECUTION__BATCH_SIZE": str(ROWS_PER_BATCH),
        "SAIL_EXECUTION__DEFAULT_PARALLELISM": str(cores),
        "SAIL_SPARK__SESSION_TIMEOUT_SECS": str(10 * 365 * 24 * 3600),  # a notebook may lie idle
        "RUST_LOG": "off",
        "GRPC_VERBOSITY": "NONE",
    }


@contextmanager
def _use_only_settings(settings: Mapping[str, str]) -> Iterator[None]:
    """Set these environment variables for a while, and hide all other SAIL_ variables.

    Sail reads the environment as it starts, and a user's own settings might open other ports.
    """
    names = {name for name in os.environ if name.startswith("SAIL_")} | settings.keys()
    earlier = {name: os.environ.pop(name) for name in names if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(earlier)


@contextmanager
def _pose_as_known_pyspark() -> Iterator[None]:
    """For a while, make PySpark report a version that Sail knows.

    Sail picks a session's defaults by PySpark's version, and refuses one that is newer than itself.
    """
    installed = pyspark.__version__
    pyspark.__version__ = min(installed, _NEWEST_KNOWN_PYSPARK, key=major_and_minor)
    try:
        yield
    finally:
        pyspark.__version__ = installed


def _restore_sigint_handler() -> None:
    """Reinstall Python's handler for Ctrl-C, in place of the one that Sail installed.

    Otherwise Ctrl-C would shut the server down, and end a notebook's session.
    """
    handler = signal.getsignal(signal.SIGINT)
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, handler)
