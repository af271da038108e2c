"""What the executors write must arrive, and their checkpoints must not stay."""

import shutil
from pathlib import Path

import networkx as nx
import pytest

import netexp_spark as ne
from netexp_spark.cli.sessions import Session
from netexp_spark.engine.frames import materialise, release
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.spark import graphs
from netexp_spark.io import writing
from netexp_spark.runtime.store import LocalStore, local_path
from tests.support import FRIENDS, ON_SPARK, graph_of


def test_a_folder_that_tasks_cannot_see_is_refused_before_the_work(spark, netexp, monkeypatch):
    engine = engine_of(spark)
    monkeypatch.setattr(type(engine), "is_local", False)
    monkeypatch.setattr(writing, "local_path", lambda uri: f"/another/machine{local_path(uri)}")
    run = netexp("stats", FRIENDS)
    assert "which the executors do not see" in run.error
    assert "Reading" not in run.stderr and not list(run.out.parent.iterdir())


def test_rows_that_did_not_arrive_are_not_published(spark, netexp, monkeypatch):
    write_parquet = writing.write_parquet

    def write_elsewhere(frame, path):
        rows = write_parquet(frame, path)
        max(Path(local_path(path)).glob("part-*"), key=lambda part: part.stat().st_size).unlink()
        return rows

    monkeypatch.setattr(writing, "write_parquet", write_elsewhere)
    run = netexp("stats", FRIENDS)
    assert run.status == 1 and "of its 4,000 rows, so nothing was published" in run.stderr
    assert not run.out.exists()


def test_an_empty_table_is_written_and_counted(spark, tmp_path):
    writing.write_checked_parquet(spark.range(5).where("false"), LocalStore(), f"{tmp_path}/t")
    assert spark.read.parquet(f"{tmp_path}/t").count() == 0


@pytest.fixture
def checkpoints(spark, tmp_path):
    context = spark.sparkContext
    context.setCheckpointDir(str(tmp_path / "checkpoints"))
    yield lambda: list(tmp_path.glob("checkpoints/*/rdd-*"))
    getattr(context._jsc.sc(), "checkpointDir_$eq")(spark._jvm.scala.Option.empty())
    shutil.rmtree(tmp_path / "checkpoints")


@ON_SPARK
def test_checkpoints_go_when_they_are_released(spark, checkpoints):
    held = materialise(spark.range(9))
    assert len(checkpoints()) == 1
    release(held)
    ne.cluster(
        graph_of(spark, nx.path_graph(12)), method="epsnet", epsilon=2, local_limit=0
    ).count()
    assert not checkpoints()


@ON_SPARK
def test_a_command_removes_its_sessions_checkpoints_and_no_others(
    spark, checkpoints, tmp_path, monkeypatch
):
    (tmp_path / "checkpoints" / "theirs").mkdir()
    held = materialise(spark.range(9))
    session = Session("spark", None, {})
    session.get()
    session.close()
    assert held.count() == 9  # the session was the caller's

    monkeypatch.setattr(type(spark), "stop", lambda _: None)
    session._is_ours = True
    session.get()
    session.close()
    assert [path.name for path in (tmp_path / "checkpoints").iterdir()] == ["theirs"]


@ON_SPARK
def test_work_that_lost_a_local_checkpoint_is_done_again(spark, checkpoints):
    def work(on_executors):
        rows = spark.range(9)
        saved = rows.localCheckpoint() if on_executors else rows.checkpoint()
        saved._jdf.queryExecution().logical().rdd().unpersist(True)
        return on_executors, len(saved.collect())

    assert graphs._retry_with_reliable_checkpoints(work, spark.range(1)) == (False, 9)
