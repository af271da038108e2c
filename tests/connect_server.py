"""A real Spark Connect server on loopback, in a process and a folder of its own."""

import os
import socket
import subprocess
from contextlib import contextmanager

import psutil
import pyspark

from netexp_spark.engine.spark.installation import Build, spark_home
from tests.processes import QUICK_JAVA, environment, free_port, jar_from_maven, kill_all, wait_for


@contextmanager
def connect_server(folder):
    """Yields its address. It has no Python, as a user's server has no netexp."""
    port, build = free_port(), Build.detect()
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.sql.shuffle.partitions": 3,
        "spark.ui.enabled": "false",
        "spark.driver.memory": "3g",
        "spark.driver.extraJavaOptions": QUICK_JAVA,
    }
    if build.spark < (4, 0):
        jar = jar_from_maven(f"org.apache.spark:spark-connect_{build.scala}:{pyspark.__version__}")
        settings["spark.jars"] = jar
    command = [
        *(spark_home() / "bin/spark-submit", "--master", "local[2]"),
        *(word for key, value in settings.items() for word in ("--conf", f"{key}={value}")),
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"),
    ]
    variables = environment(
        SPARK_HOME=str(spark_home()), SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=os.devnull
    )
    with (folder / "log").open("w") as log:
        server = psutil.Popen(
            command, env=variables, cwd=folder, stdout=log, stderr=subprocess.STDOUT
        )

    def listens():
        assert server.poll() is None, (folder / "log").read_text()[-3000:]
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_for(listens)
        yield f"sc://127.0.0.1:{port}"
    finally:
        kill_all(server)
