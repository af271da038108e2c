"""Starting Sail, a Spark Connect server in Rust, inside this process."""

import atexit
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import pyspark
from pysail.spark import SparkConnectServer
from pyspark.sql import SparkSession
from pyspark.sql.connect.session import SparkSession as ConnectSession

from netexp_spark.engine.arrow import ROWS_PER_BATCH
from netexp_spark.engine.connect.session import CONNECT_MODE, channel_to
from netexp_spark.engine.embedded.access import Address, Gate, hang_up, seal_port
from netexp_spark.engine.embedded.engine import EmbeddedEngine
from netexp_spark.engine.embedded.time_zone import supply_time_zone
from netexp_spark.engine.names import ENGINE_ATTRIBUTE
from netexp_spark.engine.spark.installation import major_and_minor
from netexp_spark.runtime.machine import usable_cores

_LOOPBACK = "127.0.0.1"
_NEWEST_KNOWN_PYSPARK = "4.2.0"  # the newest that the pinned version of Sail accepts
_NEVER = 2**31 - 1  # gRPC takes this many milliseconds for infinity
_CHANNEL_OPTIONS = [
    # gRPC would otherwise send even a loopback connection through `http_proxy`.
    ("grpc.enable_http_proxy", 0),
    # The sealed port takes no second connection. gRPC would give the first up after half an hour
    # without a request, or when a busy server is slow to answer a ping.
    ("grpc.client_idle_timeout_ms", _NEVER),
    ("grpc.keepalive_time_ms", _NEVER),
]


class EmbeddedSession(ConnectSession):
    """A Spark Connect session that owns its server."""

    engine: EmbeddedEngine
    _cleanup: ExitStack

    @classmethod
    def start(cls) -> SparkSession:
        cores = usable_cores()
        with ExitStack() as cleanup, _keep_sigint_handler():
            gate = Gate()
            cleanup.callback(gate.remove)
            with _use_only_settings(_settings(cores) | gate.settings), _pose_as_known_pyspark():
                address = cleanup.enter_context(_serve())
                session = cls(channel_to(f"sc://{_LOOPBACK}:{address[1]}", _CHANNEL_OPTIONS))
                cleanup.callback(session.client.close)
                _never_retry(session.client)
                _connect(session.client)
                seal_port(address)
                with supply_time_zone(), gate.admit_one():
                    session.conf.set("spark.python.sql.dataFrameDebugging.enabled", "false")
            session._cleanup = cleanup.pop_all()
        os.environ[CONNECT_MODE] = "1"
        os.unsetenv(CONNECT_MODE)  # PySpark still sees it, and child processes do not
        ConnectSession._set_default_and_active_session(session)
        session.engine = EmbeddedEngine(session, cores)  # type: ignore[arg-type]
        vars(session)[ENGINE_ATTRIBUTE] = session.engine
        atexit.register(session.stop)
        return session.engine.spark

    def stop(self) -> None:
        if self.client.is_closed:
            return
        atexit.unregister(self.stop)
        os.environ.pop(CONNECT_MODE, None)
        with self._cleanup:
            self.engine.close()
            super().stop()


@contextmanager
def _serve() -> Iterator[Address]:
    server = SparkConnectServer(_LOOPBACK, 0)
    server.start()
    address = server.listening_address
    assert address is not None
    try:
        yield address
    finally:
        hang_up(address)
        server.stop()


def _connect(client: Any) -> None:
    """Make the client's one connection, by a request that needs no session."""
    client._channel.unary_unary("/grpc.health.v1.Health/Check")(b"")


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
    It panics at any variable that is not UTF-8, so those are hidden too.
    """
    names = settings.keys() | {
        name
        for name, value in os.environ.items()
        if name.startswith("SAIL_") or not _is_utf8(f"{name}={value}")
    }
    earlier = {name: os.environ.pop(name) for name in names if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            del os.environ[name]
        os.environ.update(earlier)


def _is_utf8(text: str) -> bool:
    try:
        os.fsencode(text).decode()
    except UnicodeError:
        return False
    return True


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


@contextmanager
def _keep_sigint_handler() -> Iterator[None]:
    """Afterwards, reinstall Python's handler for Ctrl-C in place of the one that Sail installs.

    Otherwise Ctrl-C would shut the server down, and end a notebook's session.
    """
    try:
        yield
    finally:
        handler = signal.getsignal(signal.SIGINT)
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
