"""Connecting to a Spark Connect server that the user names."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import SparkSession

from netexp_spark.runtime import secrets
from netexp_spark.runtime.errors import InputError, SetupError

CONNECT_MODE = "SPARK_CONNECT_MODE_ENABLED"  # PySpark's functions look for this variable

_SECONDS_TO_WAIT = 20


def is_asked_for(settings: Mapping[str, str]) -> bool:
    """Whether the settings, or SPARK_REMOTE, select Spark Connect."""
    return bool(_address(settings)) or settings.get("spark.api.mode", "").lower() == "connect"


def master_of(settings: Mapping[str, str]) -> str:
    """The server's address, or else the master on which PySpark will start a server."""
    return _address(settings) or settings.get("spark.master") or os.environ.get("MASTER", "local")


def start(settings: Mapping[str, str]) -> SparkSession:
    settings = dict(settings)
    if (address := _address(settings)).startswith("sc:"):
        if not settings.pop("spark.master", address).startswith("sc:"):
            raise InputError(
                "Both a Spark Connect server and a master are given. "
                "Leave out --master, or else SPARK_REMOTE and spark.remote."
            )
        _require_answer(address)
        settings["spark.remote"] = address
    return SparkSession.builder.config(map=dict(settings)).getOrCreate()


def running_session() -> SparkSession | None:
    from pyspark.sql.connect.session import SparkSession as ConnectSession

    session: Any = ConnectSession.getActiveSession() or ConnectSession._default_session
    return None if session is None or session.client.is_closed else session


def channel_to(address: str, options: Sequence[tuple[str, Any]] = ()) -> Any:
    """Make PySpark's builder of gRPC channels for an sc:// address."""
    from pyspark.sql.connect import client

    # Spark 4 gave the class a new name, and its old name to an abstract one.
    builder: Any = getattr(client, "DefaultChannelBuilder", client.ChannelBuilder)
    return builder(address, list(options))


def _address(settings: Mapping[str, str]) -> str:
    if (master := settings.get("spark.master", "")).startswith("sc:"):
        return master
    return settings.get("spark.remote") or os.environ.get("SPARK_REMOTE", "")


def _require_answer(address: str) -> None:
    """Raise an error unless the server answers soon. PySpark silently retries for ten minutes."""
    import grpc

    shown = secrets.scrub(address.partition("/;")[0])  # what follows may hold a token
    try:
        channel = channel_to(address).toChannel()
    except ValueError:
        raise InputError(
            f"{shown} is not the address of a Spark Connect server. Write sc://HOST:PORT, "
            "and any parameters as in sc://HOST:PORT/;use_ssl=true."
        ) from None
    with channel:
        ready = grpc.channel_ready_future(channel)
        try:
            ready.result(_SECONDS_TO_WAIT)
        except grpc.FutureTimeoutError:
            ready.cancel()
            raise SetupError(
                f"No Spark Connect server answered at {shown} in {_SECONDS_TO_WAIT} s. "
                "Check the address, and that the server is running."
            ) from None
