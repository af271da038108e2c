import psutil
import pytest
from pyspark.sql import functions as F

import netexp_spark as ne
from netexp_spark.engine.frames import with_position
from netexp_spark.engine.spark import session
from netexp_spark.runtime.machine import machine_bytes
from tests.support import ON_SPARK, setting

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


def test_a_running_session_is_returned_unchanged(spark):
    assert ne.spark_session(conf={"spark.sql.shuffle.partitions": "77"}) is spark
    assert spark.conf.get("spark.sql.shuffle.partitions") == "3"


@pytest.fixture
def settings_for(monkeypatch):
    monkeypatch.setattr(session.SparkSession, "getActiveSession", lambda: None)
    monkeypatch.setattr(session, "_start", dict)
    return ne.spark_session


def test_under_spark_submit_only_the_users_settings_are_passed(settings_for, monkeypatch):
    monkeypatch.setenv("PYSPARK_GATEWAY_PORT", "1")
    assert settings_for(conf={"spark.x": "1"}) == {"spark.x": "1"}


def test_sparks_own_configuration_comes_before_our_defaults(settings_for, monkeypatch, write):
    path = write("# ours\nspark.driver.memory  3g\nspark.master local[5]\n", "spark-defaults.conf")
    monkeypatch.setenv("SPARK_CONF_DIR", str(path.parent))
    settings = settings_for()
    assert settings["spark.sql.shuffle.partitions"] == "5"
    assert not {"spark.driver.memory", "spark.master"} & settings.keys()
    path.write_text("spark.master=yarn\n")
    assert settings_for() == {}


def test_a_wrong_master_is_refused(settings_for):
    with pytest.raises(ne.InputError, match="--master 'locl' is not a Spark master"):
        settings_for(master="locl")


def test_rows_are_numbered_across_partitions(spark):
    with setting(spark, "spark.sql.adaptive.enabled", "false"):
        numbered, count = with_position(spark.range(0, 500, 1, 4), "place", F.desc("id"))
    assert count == 500
    assert numbered.rdd.getNumPartitions() == 3
    assert sorted(map(tuple, numbered.collect())) == [(id, 499 - id) for id in range(500)]
