"""What is particular to classic Spark: its session's settings, and placing rows in partitions."""

import socket
import struct
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from pyspark.sql import functions as F

import netexp_spark as ne
from netexp_spark.engine.connect import plugin
from netexp_spark.engine.connect import session as connect
from netexp_spark.engine.frames import with_position
from netexp_spark.engine.spark import access, session
from netexp_spark.engine.spark.graphs import load_graphframes
from netexp_spark.engine.spark.installation import major_and_minor
from netexp_spark.engine.spark.placement import keys_for, repartition_exactly
from netexp_spark.runtime.machine import machine_bytes
from tests.processes import QUICK_JAVA, environment
from tests.support import ON_SPARK, ROOT, frame_of, rows_of, setting

pytestmark = ON_SPARK


def test_a_local_session_is_sized_for_the_machine_and_listens_on_loopback(spark):
    heap = spark._jvm.Runtime.getRuntime().maxMemory()
    assert min(2**30, machine_bytes() / 6) <= heap * 1.2 and heap < machine_bytes() / 2
    addresses = {
        connection.laddr.ip.removeprefix("::ffff:")
        for process in psutil.Process().children(recursive=True)
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert addresses == {"127.0.0.1"}


def test_java_waits_for_its_collector_in_a_local_session_and_with_every_profile(spark):
    """With its default of two waits, a job on 100M edges failed for memory now and then."""
    patience = "-XX:GCLockerRetryAllocationCount=100"
    management = spark._jvm.java.lang.management.ManagementFactory
    assert patience in management.getRuntimeMXBean().getInputArguments()
    profiles = list((ROOT / "conf").glob("*.conf"))
    assert profiles and all(patience in path.read_text() for path in profiles)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the workers use TCP")
def test_workers_use_unix_sockets_in_a_private_folder(spark):
    def families(_):
        return {connection.family.name for connection in psutil.Process().net_connections("all")}

    [found] = spark.sparkContext.parallelize([0], 1).map(families).collect()
    assert found == {"AF_UNIX" if major_and_minor(spark.version) >= (4, 1) else "AF_INET"}
    folder = Path(spark.conf.get("spark.python.unix.domain.socket.dir"))
    assert folder.stat().st_mode & 0o777 == 0o700


def reply_of(port):
    """Send one of Spark's ports a blank RPC request, with no secret, and return its reply."""
    body = bytes(8)
    request = struct.pack(">bqi", 3, 1, len(body)) + body  # its type, id and length
    with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
        connection.sendall(struct.pack(">q", 8 + len(request)) + request)
        with connection.makefile("rb") as reply:
            return reply.read(struct.unpack(">q", reply.read(8))[0] - 8).decode(errors="replace")


def test_a_second_client_is_asked_for_the_secret(spark):
    driver = int(spark.conf.get("spark.driver.port"))
    [executor] = spark._jsc.sc().statusTracker().getExecutorInfos()
    for port in (driver, executor.port()):
        assert "Expected SaslMessage" in reply_of(port)
    assert spark.sparkContext.uiWebUrl is None
    assert not spark.sparkContext.getConf().contains("spark.authenticate.secret")


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Java's folder is private")
def test_shuffled_rows_are_in_a_private_folder(spark):
    shuffled = spark.sparkContext.parallelize(range(9), 2).repartition(2)
    assert shuffled.count() == 9
    folder = Path(spark.conf.get("spark.local.dir"))
    assert list(folder.rglob("shuffle_*.data")) and folder.stat().st_mode & 0o777 == 0o700


def test_a_running_session_is_returned_unchanged(spark):
    assert ne.spark_session(conf={"spark.sql.shuffle.partitions": "77"}) is spark
    assert spark.conf.get("spark.sql.shuffle.partitions") == "3"


@pytest.fixture
def settings_for(monkeypatch):
    """A `spark_session` that starts nothing, and returns the settings that it would have used."""
    monkeypatch.setattr(session.SparkSession, "getActiveSession", lambda: None)
    monkeypatch.setattr(session, "_start", dict)
    return ne.spark_session


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the workers use TCP")
def test_under_spark_submit_only_a_local_masters_sockets_are_chosen(settings_for, monkeypatch):
    monkeypatch.setenv("PYSPARK_GATEWAY_PORT", "1")
    submitted, sockets = {"spark.master": "yarn"}, "spark.python.unix.domain.socket."
    monkeypatch.setattr(session, "_read_submitted_settings", lambda: submitted)
    assert settings_for(conf={"spark.x": "1"}) == {"spark.x": "1"}
    submitted["spark.master"] = "local[*]"
    assert settings_for().keys() == {sockets + "enabled", sockets + "dir"}
    submitted[sockets + "enabled"] = "false"
    assert settings_for() == {}


def test_sparks_own_configuration_comes_before_our_defaults(settings_for, monkeypatch, write):
    path = write("# ours\nspark.driver.memory  3g\nspark.master local[5]\n", "spark-defaults.conf")
    monkeypatch.setenv("SPARK_CONF_DIR", str(path.parent))
    settings = settings_for()
    assert settings["spark.sql.shuffle.partitions"] == "5"
    assert not {"spark.driver.memory", "spark.master"} & settings.keys()
    path.write_text("spark.master=yarn\n")
    assert settings_for() == {}


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the workers use TCP")
def test_later_sessions_keep_the_folder_of_sockets_and_make_it_again(
    settings_for, monkeypatch, tmp_path
):
    key = "spark.python.unix.domain.socket.dir"
    assert settings_for()[key] == settings_for()[key]
    removed = tmp_path / "removed"
    monkeypatch.setattr(access, "_private_folder", lambda parent: removed)
    assert settings_for()[key] == str(removed)
    assert removed.stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(session.os, "getuid", lambda: removed.stat().st_uid + 1)
    with pytest.raises(ne.SetupError, match="belongs to another user"):
        settings_for()


def test_only_a_local_session_of_ours_is_given_authentication(settings_for, monkeypatch):
    assert settings_for()["spark.authenticate"] == "true"
    assert settings_for(conf={"spark.authenticate": "false"})["spark.authenticate"] == "false"
    monkeypatch.setattr(connect, "start", dict)
    assert settings_for(conf={"spark.api.mode": "connect"})["spark.authenticate"] == "true"
    assert settings_for(conf={"spark.remote": "local[1]"})["spark.authenticate"] == "true"
    for master in ("spark://master:7077", "yarn", "k8s://server", "sc://server"):
        assert settings_for(master=master) == {"spark.master": master}
    assert len(settings_for(master="yarn", conf={"spark.api.mode": "connect"})) == 2


def test_a_folder_that_the_user_chose_for_spills_is_kept(settings_for):
    moved = {"spark.driver.extraJavaOptions": "-Djava.io.tmpdir=/large"}
    assert "spark.local.dir" not in settings_for(conf=moved)
    assert settings_for(conf={"spark.local.dir": "/large"})["spark.local.dir"] == "/large"


@pytest.mark.very_slow  # it starts two more JVMs
def test_a_secret_reaches_executors_and_no_command_line():
    code = f"""
import contextlib, psutil, netexp_spark as ne
quick = {{f"spark.{{role}}.extraJavaOptions": "{QUICK_JAVA}" for role in ("driver", "executor")}}
spark = ne.spark_session(master="local-cluster[1,1,1024]", conf=quick)
print(spark.sparkContext.parallelize(range(5), 1).count(), spark.conf.get("spark.authenticate"))
secret, commands = spark.conf.get("spark.authenticate.secret"), ""
for child in psutil.Process().children(recursive=True):
    with contextlib.suppress(psutil.NoSuchProcess):
        commands += " ".join(child.cmdline())
print(len(secret), "ExecutorBackend" in commands, secret in commands)
print(spark._jvm.System.getProperty("spark.authenticate"))  # a later session would inherit it
spark.stop()
"""
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment(), capture_output=True, text=True
    )
    assert run.stdout == "5 true\n64 True False\nNone\n", run.stderr


def test_a_wrong_master_is_refused(settings_for):
    with pytest.raises(ne.InputError, match="--master 'locl' is not a Spark master"):
        settings_for(master="locl")


def test_rows_are_numbered_across_partitions(spark):
    with setting(spark, "spark.sql.adaptive.enabled", "false"):
        numbered, count = with_position(spark.range(0, 500, 1, 4), "place", F.desc("id"))
    assert count == 500
    assert numbered.rdd.getNumPartitions() == 3
    assert sorted(map(tuple, numbered.collect())) == [(id, 499 - id) for id in range(500)]


def test_connect_is_refused_beside_a_classic_session(spark):
    with pytest.raises(ne.InputError, match="A classic Spark session is running"):
        ne.spark_session(master="sc://127.0.0.1:1")


@pytest.mark.parametrize("parts", [1, 2, 7, 64, 2000])
def test_each_key_has_the_hash_of_its_partition(spark, parts):
    keys = frame_of(spark, key=keys_for(parts), part=range(parts))
    assert keys.where(F.pmod(F.hash(F.col("key").cast("int")), parts) != F.col("part")).isEmpty()


def test_rows_go_to_the_partitions_that_they_name(spark):
    placed = repartition_exactly(spark.range(0, 70, 1, 3), F.col("id") % 7, 7)
    assert rows_of(placed.select("id", F.spark_partition_id())) == [(n, n % 7) for n in range(70)]


def test_the_calls_for_the_connect_plugin_give_known_answers(spark):
    """GraphFrames' Python package serves both kinds of session, so this one can stand in."""
    with load_graphframes(spark):
        assert plugin.works(spark)
