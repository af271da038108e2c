"""What is particular to Spark Connect. The other tests run on it too, with `--engine connect`."""

import gc
import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.errors import PySparkException

import netexp_spark as ne
from netexp_spark.engine.connect import engine as connect
from netexp_spark.engine.connect import held, plugin
from netexp_spark.engine.in_process import engine as in_process
from netexp_spark.engine.session import engine_of
from tests.processes import environment, free_port
from tests.support import FRIENDS, ON_CONNECT, as_dict, graph_of, rows_of

pytestmark = ON_CONNECT


def test_a_table_on_the_server_is_assigned_there(spark, monkeypatch):
    people = spark.range(200_000).selectExpr("id", "id % 40 AS cluster")
    fetched, fetch = [], connect.to_arrow
    monkeypatch.setattr(
        connect, "to_arrow", lambda rows: fetched.append(fetch(rows)) or fetched[-1]
    )
    arms = ne.assign(people, salt="s")
    assert arms.sparkSession is spark
    assert sorted(row[1] for row in arms.groupBy("arm").count().collect()) == [100_000] * 2
    assert sum(map(len, fetched)) < 1000


def test_a_catalogs_table_is_read_and_a_missing_one_is_named(spark):
    spark.range(9).selectExpr("id AS src", "id + 1 AS dst").createOrReplaceTempView("a_path")
    assert ne.read_graph(spark, "table:a_path").counts.edges == 9
    with pytest.raises(ne.InputError, match="table:no_such"):
        ne.read_graph(spark, "table:no_such")


def test_a_large_table_goes_up_in_pieces_and_comes_back_whole(spark, monkeypatch):
    monkeypatch.setattr(connect, "_BYTES_PER_UPLOAD", 2**19)
    ids = np.arange(50_000) + 2**62
    table = pa.table({"id": pa.array(ids, mask=ids % 7 == 0), "text": [f"é{n}" for n in ids]})
    engine = engine_of(spark)
    assert engine.to_driver(engine.from_driver(table)).sort_by("text").equals(table)


def test_every_batch_of_a_small_table_arrives(spark):
    table = pa.table({"id": pa.chunked_array([[1, 2], [3], [4, 5]])})
    assert rows_of(engine_of(spark).from_driver(table)) == [(1,), (2,), (3,), (4,), (5,)]


def test_a_graph_too_large_for_the_client_is_refused_with_what_to_use(spark, monkeypatch):
    monkeypatch.setattr(in_process, "free_bytes", lambda: 2**30)
    edges = spark.range(4_000_000).selectExpr("id AS src", "id + 1 AS dst")
    with pytest.raises(ne.InputError, match=r"4,000,000 edges.*1\.1 GiB.*classic session"):
        ne.Graph.from_edges(edges)
    with pytest.raises(ne.InputError, match=r"90,000,000 rows.*classic session"):
        engine_of(spark).to_tables(spark.range(90_000_000))


@pytest.mark.parametrize("refused", [["localCheckpoint"], ["localCheckpoint", "persist"]])
def test_a_server_that_keeps_nothing_gives_the_same_rows(spark, monkeypatch, refused):
    def clusters():
        graph = graph_of(spark, nx.relabel_nodes(nx.karate_club_graph(), "n{}".format))
        return as_dict(ne.cluster(graph, method="epsnet", epsilon=2, local_limit=0), "cluster")

    def refuse(*_):
        raise PySparkException("[NOT_SUPPORTED_WITH_SERVERLESS]")

    expected = clusters()
    for name in refused:
        monkeypatch.setattr(type(spark.range(1)), name, refuse)
    monkeypatch.setattr(engine_of(spark), "_held", held.HeldFrames(spark))
    assert clusters() == expected


def test_a_view_lasts_as_long_as_anything_made_from_it(spark):
    def views():
        frames.release_unused()
        return {table.name for table in spark.catalog.listTables()} - earlier

    frames, earlier = held.HeldFrames(spark), {table.name for table in spark.catalog.listTables()}
    made = frames.as_view(spark.range(3)).where("id > 0")
    gc.collect()
    assert len(views()) == 1 and rows_of(made) == [(1,), (2,)]
    del made
    gc.collect()
    assert not views()


def test_a_server_without_the_plugin_is_seen_to_lack_it(spark):
    assert not plugin.works(spark)


def test_a_uri_that_the_client_cannot_open_names_the_other_ways(netexp):
    assert "table:NAME or a DataFrame" in netexp("stats", "abfss://data@store/edges.csv").error


def test_the_command_needs_no_java_and_keeps_a_token_to_itself(server, tmp_path):
    def run(*words, **variables):
        command = [sys.executable, "-m", "netexp_spark", *words]
        changed = environment(JAVA_HOME=os.devnull, **variables)
        done = subprocess.run(command, env=changed, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    assert "ok      Spark Connect: " in run("doctor", SPARK_REMOTE=server)
    master = f"{server}/;x-api-token=hush-hush"
    said = run("cluster", FRIENDS, "-k", "4", "--master", master, "--out", tmp_path / "run")
    assert len(pd.read_parquet(tmp_path / "run/clusters.parquet")) == 4000
    written = [(tmp_path / "run" / name).read_text() for name in ("summary.json", "report.html")]
    assert not [text for text in (said, *written) if "hush" in text]


def test_a_program_that_leaves_its_session_running_exits_and_frees_its_checkpoints(server):
    # Only a request with a token needs a new thread, and only localhost takes one without TLS.
    code = """
import atexit, sys
atexit.register(lambda: print(released))
from pyspark.sql import SparkSession
from pyspark.sql.connect import plan
from netexp_spark.engine.session import engine_of
spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
kept = engine_of(spark).materialise(spark.range(5)).where("id > 0")
print(kept.count())
released, command = [], plan.RemoveRemoteCachedRelation.command
plan.RemoveRemoteCachedRelation.command = lambda *a, **k: released.append(1) or command(*a, **k)
"""
    address = f"{server.replace('127.0.0.1', 'localhost')}/;token=any"
    command = [sys.executable, "-c", code, address]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=90)
    assert (done.returncode, done.stdout) == (0, "4\n[1]\n"), done.stderr
    assert "failed" not in done.stderr


def test_hdfs_without_hadoops_library_says_what_the_client_needs(netexp, monkeypatch, tmp_path):
    for name in ("JAVA_HOME", "HADOOP_HOME", "ARROW_LIBHDFS_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    run = netexp("stats", f"hdfs://127.0.0.1:{free_port()}/edges.csv")
    assert "needs Java and Hadoop's libhdfs" in run.error and "table:NAME" in run.error
