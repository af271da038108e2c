"""Starting classic Spark.

A local session is made private and quiet, and is sized for this machine.
A cluster's settings are left alone.
"""

import locale
import logging
import os
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import pyspark
from pyspark.sql import SparkSession

from netexp_spark.engine.spark.access import private_settings, unix_socket_settings
from netexp_spark.engine.spark.installation import spark_home
from netexp_spark.engine.spark.jars import find_local_jars
from netexp_spark.engine.spark.java import find_java
from netexp_spark.runtime import secrets
from netexp_spark.runtime.errors import InputError, SetupError
from netexp_spark.runtime.machine import machine_bytes, usable_cores

_MASTER = re.compile(r"local(\[(\*|[1-9]\d*)(, *\d+)?\])?|local-cluster\[.*\]|yarn|\w+://.+")
_IDLE_WORKERS_FOR_A_CORE = 3
# By default Java would sooner fill its whole heap than collect garbage.
_LEAN_HEAP = "-XX:GCTimeRatio=4 -XX:MinHeapFreeRatio=10 -XX:MaxHeapFreeRatio=30"
# Before version 22, Java cannot collect garbage while any thread is compressing in native code.
# After two such waits it reports that memory has run out, however much of the heap is free.
_PATIENT_ALLOCATION = (
    "-XX:+IgnoreUnrecognizedVMOptions -XX:+UnlockDiagnosticVMOptions "
    "-XX:GCLockerRetryAllocationCount=100"
)


def start(settings: Mapping[str, str]) -> SparkSession:
    chosen = {**read_external_settings(), **settings}
    if not _MASTER.fullmatch(settings.get("spark.master", "local")):
        raise InputError(
            f"--master {settings['spark.master']!r} is not a Spark master. "
            "Give one such as local[4], spark://HOST:7077, yarn, k8s://URL or sc://HOST."
        )
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # spark-submit has started the JVM
        return _start(_defaults_when_submitted(settings) | dict(settings))
    find_java()
    _leave_ascii_locale()
    if not chosen.get("spark.master", "local").startswith("local"):
        return _start(settings)
    defaults = _local_defaults(chosen.get("spark.master", "local[*]"))
    defaults |= private_settings(chosen.get("spark.master", "local"), chosen)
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


def _leave_ascii_locale() -> None:
    """In an ASCII locale, Java cannot open a path that has an accent."""
    if sys.platform == "linux" and locale.nl_langinfo(locale.CODESET) == "ANSI_X3.4-1968":
        os.environ["LC_ALL"] = "C.UTF-8"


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
        "spark.ui.showConsoleProgress": "false",
        # A task that zips several shards takes a Python worker for each. From Spark 4.1, those
        # that it leaves idle need not all stay in memory.
        "spark.python.factory.idleWorkerMaxPoolSize": str(_IDLE_WORKERS_FOR_A_CORE * cores),
        # Java sees a quota of cores only on the process's own control group, if at all.
        "spark.driver.defaultJavaOptions": (
            f"-Dlog4j2.configurationFile={logging_file.as_uri()} "
            f"-XX:ActiveProcessorCount={usable_cores()} {_LEAN_HEAP} {_PATIENT_ALLOCATION}"
        ),
    }
    if jars := find_local_jars():
        defaults["spark.driver.extraClassPath"] = os.pathsep.join(map(str, jars))
    if sys.platform == "linux":  # elsewhere it is not safe to fork after importing the libraries
        defaults["spark.python.daemon.module"] = "netexp_spark.runtime.daemon"
    return defaults | unix_socket_settings()


def _defaults_when_submitted(settings: Mapping[str, str]) -> dict[str, str]:
    """Unix sockets, on one machine. On a cluster's machines netexp has no private folder."""
    chosen = _read_submitted_settings() | dict(settings)
    has_chosen = any(key.startswith("spark.python.unix.domain.socket.") for key in chosen)
    is_local = chosen.get("spark.master", "local").startswith("local")
    return unix_socket_settings() if is_local and not has_chosen else {}


def _read_submitted_settings() -> dict[str, str]:
    pyspark.SparkContext._ensure_initialized()  # connects to the JVM, which holds them
    return dict(pyspark.SparkConf().getAll())


def _start(settings: Mapping[str, str]) -> SparkSession:
    # PySpark puts the settings on Java's command line. Every user can read that, and it holds for
    # this process's later sessions too. So Java starts without those about authentication.
    public = [pair for pair in settings.items() if not pair[0].startswith("spark.authenticate")]
    if len(public) < len(settings):
        pyspark.SparkContext._ensure_initialized(conf=pyspark.SparkConf().setAll(public))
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
