"""The embedded engine as a user meets it: in a process of its own, on a machine without Java."""

import json
import signal
import subprocess
import sys
import time

import psutil
import pytest

import netexp_spark as ne
from netexp_spark.engine.in_process import engine as in_process
from netexp_spark.engine.in_process import tasks
from netexp_spark.engine.session import choose_engine, engine_of
from tests.processes import environment
from tests.support import FRIENDS, ON_EMBEDDED

pytestmark = ON_EMBEDDED


@pytest.fixture
def start_python(tmp_path):
    """A function that starts Python with no Java, a proxy to be avoided, and an awkward TMPDIR."""
    (scratch := tmp_path / "å [tmp] 100% *").mkdir()
    variables = environment(
        JAVA_HOME=str(tmp_path), TMPDIR=str(scratch), http_proxy="http://127.0.0.1:9", no_proxy=""
    )

    def start(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *map(str, arguments)]
        runs.append(psutil.Popen(command, env=variables, cwd=tmp_path, **pipes))
        return runs[-1]

    # A shell has its background jobs ignore Ctrl-C, and their children would inherit that.
    runs, earlier = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    yield start
    signal.signal(signal.SIGINT, earlier)
    for run in (run for run in runs if run.poll() is None):
        run.kill()
    assert not list(scratch.iterdir())


def test_the_demo_listens_only_on_loopback_and_starts_no_process(start_python, tmp_path):
    run, addresses, children = start_python("-m", "netexp_spark", "demo", "--quiet"), set(), set()
    while run.status() != psutil.STATUS_ZOMBIE:
        addresses |= {c.laddr.ip for c in run.net_connections() if c.status == psutil.CONN_LISTEN}
        children |= set(run.children())
        time.sleep(0.05)
    assert (run.communicate()[1], run.returncode) == ("", 0)
    assert addresses == {"127.0.0.1"} and not any(child.is_running() for child in children)
    assert json.loads((tmp_path / "out/demo/summary.json").read_text())["engine"] == "embedded"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_long_job_and_leaves_nothing(start_python, tmp_path, number):
    job = "fdsm", FRIENDS, "--project=dst", "--samples=10000000", "--out=run"
    run = start_python("-m", "netexp_spark", *job)
    assert any(line.startswith("Drawing random graphs") for line in run.stderr)
    time.sleep(0.5)
    run.send_signal(number)
    assert run.communicate(timeout=60)[1].endswith("The unfinished result was not written.\n")
    assert run.returncode == 1 and len(list(tmp_path.iterdir())) == 1


def test_a_session_outlives_ctrl_c_and_can_be_started_again(start_python):
    code = """
import os, signal, time, netexp_spark as ne
spark = ne.spark_session(engine="embedded")
try:
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(5)
except KeyboardInterrupt:
    time.sleep(0.5)
print(spark.range(3).count(), ne.spark_session(engine="auto") is spark)
spark.stop()
print(ne.spark_session(engine="embedded").range(4).count())
"""
    assert start_python("-c", code).communicate() == ("3 True\n4\n", "")


def test_without_java_input_that_needs_spark_says_why_and_what_to_install(start_python):
    run = start_python("-m", "netexp_spark", "stats", "table:friends", "--out=run", "--quiet")
    why, remedy = run.communicate()[1].splitlines()
    assert why == "netexp: using Spark, as table:friends is in a catalog."
    assert "Install Java 17" in remedy and run.returncode == 1


@pytest.mark.slow
@pytest.mark.java
def test_a_pipeline_moves_to_spark_at_the_step_that_needs_it(write, tmp_path):
    edges = write("src,dst\n1,2\n2,3\n4,5\n")
    step = f'command = "cluster"\nedges = "{edges}"\n'
    steps = write(f'out = "o"\n[steps.a]\n{step}[steps.b]\n{step}where = "src % 2 = 0"\n', "p.toml")
    run = subprocess.run(
        ["netexp", "run", steps, "--quiet"], env=environment(), cwd=tmp_path, capture_output=True
    )
    [line] = run.stderr.splitlines()
    assert line.startswith(b"netexp: using Spark, as --where 'src % 2 = 0'")
    summaries = [json.loads((tmp_path / f"o/{name}/summary.json").read_text()) for name in "ab"]
    assert [(s["engine"], s["graph"]["edges"]) for s in summaries] == [
        ("embedded", 3),
        ("spark", 2),
    ]


def test_auto_takes_spark_when_it_has_been_set_up(monkeypatch, write):
    assert choose_engine("auto", None, {}) == "embedded"
    assert choose_engine("auto", "local", {}) == choose_engine("auto", None, {"a": "b"}) == "spark"
    defaults = write("spark.master yarn\n", "spark-defaults.conf")
    for name, value in {"PYSPARK_GATEWAY_PORT": "1", "SPARK_CONF_DIR": defaults.parent}.items():
        with monkeypatch.context() as patch:
            patch.setenv(name, str(value))
            assert choose_engine("auto", None, {}) == "spark"


def test_a_process_uses_one_engine_at_a_time(spark):
    with pytest.raises(ne.InputError, match=r"'embedded' is running.*stop\(\)"):
        ne.spark_session()


@pytest.mark.parametrize(
    ("job", "what"),
    [
        (["design", FRIENDS], "a table of about 19,823 rows"),
        (["generate", "abcd", "--size=20000"], "edges"),
        (["generate", "ckb", "--size=20000"], "edges"),
    ],
)
def test_work_that_would_not_fit_is_refused_before_it_starts(netexp, monkeypatch, job, what):
    monkeypatch.setattr(in_process, "free_bytes", lambda: 2**20)
    run = netexp(*job)
    assert f"{what} would take about" in run.error and "--engine spark" in run.error
    assert not run.out.exists()


def test_work_stops_when_memory_runs_out_after_all(spark, monkeypatch):
    monkeypatch.setattr(tasks, "free_bytes", lambda: 0)
    with pytest.raises(ne.InputError, match="almost no memory left"):
        engine_of(spark).scatter([0.3] * 100, 2).map(time.sleep).collect()
