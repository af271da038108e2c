"""The example DAG, loaded and run by Airflow itself, which gets an environment of its own."""

import json
import subprocess
import sys

from tests.platforms.support import assert_same_rows
from tests.processes import QUICK_JAVA, environment
from tests.support import FRIENDS, ROOT

# A run that is started by hand has no logical date, but `airflow dags test` always gives it one.
BY_HAND = """
import sys, pendulum
from airflow.dag_processing.dagbag import DagBag
dag = DagBag(sys.argv[1]).dags["netexp_weekly"]
run = dag.test(logical_date=None, run_after=pendulum.datetime(2026, 11, 4))
sys.exit(run.state != "success")
"""


def test_the_dag_runs_the_weekly_pipeline(netexp, tmp_path):
    uv, home = (sys.executable, "-m", "uv", "--quiet"), tmp_path / "airflow"
    subprocess.run([*uv, "venv", "--python", sys.executable, home], check=True)
    packages = "apache-airflow-core>=3,<4", "apache-airflow-providers-apache-spark"
    subprocess.run([*uv, "pip", "install", "--python", home, *packages], check=True)
    variables = environment(
        AIRFLOW_HOME=str(home),
        AIRFLOW__CORE__LOAD_EXAMPLES="false",
        AIRFLOW__CORE__DAGS_FOLDER=str(ROOT / "examples/airflow_dag.py"),
        AIRFLOW_CONN_SPARK_DEFAULT=json.dumps({"conn_type": "spark", "host": "local[2]"}),
        AIRFLOW_VAR_NETEXP_RUNS=str(tmp_path / "runs"),
        NETEXP_HOME=str(ROOT),
        SPARK_LOCAL_IP="127.0.0.1",
        SPARK_SUBMIT_OPTS=QUICK_JAVA,
    )
    airflow, python = home / "bin/airflow", home / "bin/python"
    for command in (
        [airflow, "db", "migrate"],
        [airflow, "dags", "test", "netexp_weekly", "2026-11-02"],
        [python, "-c", BY_HAND, ROOT / "examples/airflow_dag.py"],
    ):
        done = subprocess.run(
            command,
            env=variables,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-2000:]
    clusters = netexp("cluster", FRIENDS, "-k", "100", out="clusters")
    arms = netexp("assign", clusters.out, "--salt", "weekly", "--scheme", "bernoulli")
    assert_same_rows(tmp_path / "runs/2026-11-02/assignment", arms)
    assert (tmp_path / "runs/2026-11-04/assignment/summary.json").exists()
