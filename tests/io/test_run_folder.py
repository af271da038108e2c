import csv
import json
import os
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

import netexp_spark as ne
from netexp_spark.io import lock, replacing, run_folder
from netexp_spark.io.source import store_for
from tests.processes import QUICK_JAVA, environment
from tests.support import FRIENDS, ON_SPARK, as_dict, frame_of


def summary(mark, tables=()):
    return {
        "format_version": 1,
        "command": "cluster",
        "versions": {},
        "mark": mark,
        "tables": dict(tables),
    }


def contents(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


@pytest.fixture(
    params=[
        pytest.param("", id="local"),
        pytest.param("file://", id="hadoop", marks=[ON_SPARK, pytest.mark.slow]),
    ]
)
def open_folder(request, spark, tmp_path):
    def lock_folder(name="run", overwrite=True, table_format="parquet", inputs=()):
        out = f"{request.param}{tmp_path}/{name}"
        options = {"overwrite": overwrite, "table_format": table_format, "inputs": inputs}
        return run_folder.open_run_folder(store_for(out, lambda: spark), out, **options)

    return lock_folder


def publish(open_folder, mark, **options):
    with open_folder(**options) as folder:
        folder.publish(summary(mark), f"report {mark}")


def test_a_folder_appears_only_when_published_and_replaces_only_with_overwrite(
    open_folder, tmp_path
):
    with open_folder() as folder:
        assert not (tmp_path / "run").exists()
        folder.publish(summary(1), "report 1")
    with pytest.raises(ne.InputError, match=r"already exists\. Pass --overwrite"):
        publish(open_folder, 2, overwrite=False)
    publish(open_folder, 3)
    assert (tmp_path / "run/report.html").read_text() == "report 3"
    assert os.listdir(tmp_path) == ["run"]


@pytest.mark.parametrize("failing", ["write", "rename"])
def test_a_full_disk_at_any_step_leaves_the_earlier_result(
    open_folder, tmp_path, monkeypatch, failing
):
    publish(open_folder, 1)
    before = contents(tmp_path)
    monkeypatch.setattr(replacing, "_swap", lambda *_: False)
    for fail_at in (1, 2):
        with pytest.raises(OSError, match="No space"), open_folder() as folder:
            real, calls = getattr(folder._store, failing), iter(range(1, 9))

            def perhaps_fail(*arguments, real=real, calls=calls, fail_at=fail_at):
                if next(calls) == fail_at:
                    raise OSError(28, "No space left on device")
                real(*arguments)

            setattr(folder._store, failing, perhaps_fail)
            folder.publish(summary(2), "report 2")
        assert contents(tmp_path) == before


def test_the_next_run_restores_what_a_run_on_another_machine_left_aside(open_folder, tmp_path):
    publish(open_folder, 1)
    before = contents(tmp_path)
    left = tmp_path / f".netexp-{lock._digest('run')}-elsewhere-1-1-0"
    left.mkdir()
    (tmp_path / "run").rename(left / "old")
    (left / "alive").touch()
    with pytest.raises(ne.InputError, match="Another run is writing"):
        publish(open_folder, 2)
    os.utime(left / "alive", (0, time.time() - lock.SILENT_SECONDS - 5))
    with pytest.raises(ne.InputError, match="already exists"):
        publish(open_folder, 2, overwrite=False)
    assert contents(tmp_path) == before


def test_of_racing_runs_exactly_one_writes(open_folder, tmp_path):
    def race(mark):
        with suppress(ne.InputError), open_folder(overwrite=False) as folder:
            time.sleep(0.3)
            folder.publish(summary(mark), f"report {mark}")
            return mark

    with ThreadPoolExecutor(4) as pool:
        [winner] = filter(None, pool.map(race, range(1, 5)))
    assert (tmp_path / "run/report.html").read_text() == f"report {winner}"
    assert json.loads((tmp_path / "run/summary.json").read_text())["mark"] == winner
    assert os.listdir(tmp_path) == ["run"]


def test_a_folder_made_during_the_run_is_spared(open_folder, write):
    with pytest.raises(ne.InputError, match="not a netexp run folder"), open_folder() as folder:
        notes = write("mine", "run/notes.txt")
        folder.publish(summary(1), "")
    assert notes.read_text() == "mine"


def test_overwrite_spares_everything_but_a_run_folder(open_folder, tmp_path, write):
    write('{"mine": 1}', "theirs/summary.json")
    write("x", "file")
    publish(open_folder, 1)
    (tmp_path / "link").symlink_to(tmp_path / "run")
    before = contents(tmp_path)
    for options, message in [
        ({"name": "theirs"}, "not a netexp run folder"),
        ({"name": "file"}, "not a netexp run folder"),
        ({"name": "file/below"}, "Cannot write --out"),
        ({"inputs": [f"{tmp_path}/run"]}, "holds the input"),
        ({"inputs": [f"{tmp_path}/link/report.html"]}, "holds the input"),
        ({"inputs": [f"file://{tmp_path}/r*/*.html"]}, "holds the input"),
    ]:
        with pytest.raises(ne.InputError, match=message):
            publish(open_folder, 2, **options)
    assert contents(tmp_path) == before
    write("mine", "run/notes.txt")
    with pytest.warns(UserWarning, match=r"also deletes notes\.txt"):
        publish(open_folder, 2)
    publish(open_folder, 3, name="run/inner")
    with pytest.raises(ne.InputError, match="holds another run, inner"):
        publish(open_folder, 4)


@pytest.mark.parametrize("table_format", ["csv", "parquet"])
def test_tables_keep_every_id_exactly(spark, open_folder, tmp_path, table_format):
    ids = [
        "=1+1",
        "<script>",
        "a'b",
        'a"b',
        "a,b",
        " a ",
        "#x",
        "# y",
        "1.0",
        "1E+5",
        "007",
        "NA",
        "a\nb",
        "a\rb",
        "a\\",
        "é",
    ]
    name = "it's a [run] 100%"
    with open_folder(name, table_format=table_format) as folder:
        folder.write_table(
            "clusters", frame_of(spark, id=ids, cluster=list(range(len(ids)))).repartition(3)
        )
        folder.publish(summary(1, folder.tables), "")
    expected = {id: number for number, id in enumerate(ids)}
    assert as_dict(ne.read_clusters(spark, tmp_path / name), "cluster") == expected
    if table_format == "csv":
        with open(tmp_path / name / "clusters.csv", newline="", encoding="utf-8") as file:
            assert list(csv.reader(file)) == [
                ["id", "cluster"],
                *([id, str(expected[id])] for id in sorted(ids)),
            ]


def test_the_format_version_is_checked(spark, write, tmp_path):
    write("id,cluster\n1,1\n", "run/clusters.csv")
    write(
        json.dumps(summary(1, {"clusters": "clusters.csv"}) | {"format_version": 2}),
        "run/summary.json",
    )
    for path in (tmp_path / "run", tmp_path / "run/clusters.csv"):
        with pytest.raises(ne.InputError, match=r"has format_version 2.*Upgrade netexp"):
            ne.read_clusters(spark, path)
    write(json.dumps(summary(1)), "run/summary.json")
    with pytest.raises(ne.InputError, match="has no table of edges"):
        ne.read_graph(spark, tmp_path / "run")


@pytest.mark.slow
def test_killing_a_real_run_while_it_writes(netexp, engine, tmp_path):
    first = netexp("cluster", FRIENDS, "-k", 5)
    assert first.status == 0
    before = contents(first.out)
    command = [
        *("netexp", "cluster", FRIENDS, "--overwrite", "--quiet", "--out", first.out),
        *[f"--conf=spark.driver.extraJavaOptions={QUICK_JAVA}"] * (engine == "spark"),
    ]
    with subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE) as run:
        while not list(tmp_path.glob(".netexp-*/new/clusters.parquet")):
            assert run.poll() is None
            time.sleep(0.005)
        for process in [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        assert run.stderr.read() == b""  # the engine has made no noise
    assert contents(first.out) == before and len(os.listdir(tmp_path)) == 2
    assert netexp("cluster", FRIENDS, "-k", 6, "--overwrite").summary["quality"]["clusters"] == 6
    assert os.listdir(tmp_path) == ["run"]
