"""Starting classic Spark.

A local session is made quiet and sized for this machine. A cluster's settings are left alone.
"""

import atexit
import logging
import os
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from pathlib import Path

from pyspark.sql import SparkSession

from netexp_spark.engine.spark.installation import spark_home
from netexp_spark.engine.spark.jars import find_local_jars
from netexp_spark.engine.spark.java import find_java
from netexp_spark.runtime import secrets
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.machine import machine_bytes, usable_cores

_MASTER = re.compile(r"local(\[(\*|[1-9]\d*)(, *\d+)?\])?|local-cluster\[.*\]|yarn|\w+://.+")
_LONGEST_SOCKET_PARENT = 50  # a socket's path has at most 106 bytes, and 54 of them come after this


def start(settings: Mapping[str, str]) -> SparkSession:
    chosen = {**read_external_settings(), **settings}
    if not _MASTER.fullmatch(settings.get("spark.master", "local")):
        raise InputError(
            f"--master {settings['spark.master']!r} is not a Spark master. "
            "Give one such as local[4], spark://HOST:7077, yarn, k8s://URL or sc://HOST."
        )
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # spark-submit has started the JVM
        return _start(settings)
    find_java()
    if not chosen.get("spark.master", "local").startswith("local"):
        return _start(settings)
    defaults = _local_defaults(chosen.get("spark.master", "local[*]"))
    return _start_quietly({**{key: defaults[key] for key in defaults.keys() - chosen}, **settings})


def is_asked_for() -> bool:
    """Whether spark-submit started this process, or the machine has Spark settings."""
    variables = {"PYSPARK_GATEWAY_PORT", "SPARK_REMOTE", "MASTER"}
    return bool(os.environ.keys() & variables or read_external_settings())


def read_external_settings() -> dict[str, str]:
    """The settings that the JVM will take from spark-defaults.conf and PYSPARK_SUBMIT_ARGS."""
    home = spark_home()
    folder = os.environ.get("SPARK_CONF_DIR") or (home and home / "conf")
    path = Path(folder, "spark-defaults.conf") if folder else None
    text = path.read_text(errors="replace") if path and path.is_file() else ""
    settings = dict(re.findall(r"^\s*(spark\.[^\s=:]+)[ \t=:]*(.*?)\s*$", text, re.MULTILINE))
    words = shlex.split(os.environ.get("PYSPARK_SUBMIT_ARGS", ""))
    for flag, value in pairwise(words):
        if flag == "--conf":
            key, _, setting = value.partition("=")
            settings[key] = setting
        elif flag in ("--master", "--driver-memory"):
            settings["spark." + flag[2:].replace("-", ".")] = value
    return settings


def _local_defaults(master: str) -> dict[str, str]:
    """netexp's settings for a local session. Any setting of the user's overrides them."""
    threads = re.match(r"local\[(\d+)", master)
    cores = int(threads[1]) if threads else usable_cores()
    logging_file = Path(__file__).with_name("log4j2.properties")
    defaults = {
        "spark.app.name": "netexp",
        "spark.master": master,
        # The kernels run in Python workers, outside this heap.
        "spark.driver.memory": f"{max(1024, machine_bytes() // 5 // 2**20)}m",
        "spark.driver.maxResultSize": "0",
        "spark.sql.shuffle.partitions": str(cores),
        "spark.shuffle.compress": "false",  # hashed ids hardly compress, and no network is crossed
        "spark.sql.execution.arrow.maxRecordsPerBatch": "131072",
        # This would record where each expression was written, at about twenty Java calls each.
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.sql.codegen.cache.maxEntries": "1000",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.defaultJavaOptions": f"-Dlog4j2.configurationFile={logging_file.as_uri()}",
    }
    if jars := find_local_jars():
        defaults["spark.driver.extraClassPath"] = os.pathsep.join(map(str, jars))
    if sys.platform == "linux":  # elsewhere it is not safe to fork after importing the libraries
        defaults["spark.python.daemon.module"] = "netexp_spark.runtime.daemon"
        defaults |= _unix_socket_settings()
    return defaults


def _unix_socket_settings() -> dict[str, str]:
    """Have Java and Python talk over Unix sockets, which Spark can do from 4.1.

    A task streams both ways at once. Over TCP, Linux can then overrun a worker's receive buffer and
    drop the very packets that would let it go on, and the task waits for ever. These sockets ask
    for no secret, so their folder is private.
    """
    if len(os.fsencode(tempfile.gettempdir())) > _LONGEST_SOCKET_PARENT:
        return {}
    folder = _socket_folder()
    folder.mkdir(mode=0o700, exist_ok=True)  # a cleaner of temporary files may have removed it
    if folder.lstat().st_uid != os.getuid():
        raise SetupError(f"Spark's folder {folder} now belongs to another user. Restart Python.")
    return {
        "spark.python.unix.domain.socket.enabled": "true",
        "spark.python.unix.domain.socket.dir": str(folder),
    }


@cache
def _socket_folder() -> Path:
    """One for the whole process, as the JVM goes on using its first session's in later ones."""
    folder = tempfile.mkdtemp(prefix="ne")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _start(settings: Mapping[str, str]) -> SparkSession:
    session = SparkSession.builder.config(map=dict(settings)).getOrCreate()
    secrets.remember(session.sparkContext.getConf().getAll())  # includes spark-submit's
    return session


def _start_quietly(settings: Mapping[str, str]) -> SparkSession:
    """Start a local session, hiding the JVM's output unless it explains a failure to start."""
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):
        logging.getLogger(name).disabled = True
    with tempfile.TemporaryFile() as log:
        try:
            with _redirect_stderr(log.fileno()):
                return _start(settings)
        except Exception as error:
            log.seek(0)
            raise SetupError(
                f"Spark did not start: {_cause(error, log.read().decode(errors='replace'))} "
                "Check --conf and --master."
            ) from error


def _cause(error: Exception, log: str) -> str:
    """Say in a line why Spark did not start, from the JVM's log if the JVM exited."""
    died = "JAVA_GATEWAY_EXITED" in str(error)
    lines = (log if died else str(error)).splitlines()
    informative = [
        line for line in lines if line.strip() and not line.startswith(("WARNING", "\t"))
    ]
    return secrets.scrub(" ".join(informative[:2]))


@contextmanager
def _redirect_stderr(descriptor: int) -> Iterator[None]:
    """Send this process's standard error to another file for a while.

    A JVM that starts meanwhile keeps that file, so its banners never reach the terminal.
    """
    sys.stderr.flush()
    original = os.dup(2)
    os.dup2(descriptor, 2)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
