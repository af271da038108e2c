"""The weekly pipeline as an Airflow DAG. It needs apache-airflow-providers-apache-spark.

The connection `spark_default` names the master. NETEXP_HOME is the folder that holds `jobs/` and
`conf/`, and the variable `netexp_runs` is where the run folders go.
"""

import os
from datetime import datetime

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG

HOME = os.environ.get("NETEXP_HOME", "/srv/netexp")

with DAG(
    "netexp_weekly",
    schedule="0 3 * * 1",
    start_date=datetime(2026, 1, 1),
    catchup=False,
    max_active_runs=1,  # each run continues the one before, so netexp refuses two at once
):
    SparkSubmitOperator(
        task_id="weekly",
        conn_id="spark_default",
        name="netexp",
        application=f"{HOME}/jobs/run.py",
        application_args=[
            f"{HOME}/conf/weekly.toml",
            # A run that is started by hand may have no logical date, and then has no `ds`.
            "--set=date={{ (dag_run.logical_date or dag_run.run_after) | ds }}",
            "--set=root={{ var.value.netexp_runs }}",
        ],
        properties_file=f"{HOME}/conf/standalone.conf",
        retries=2,  # a second try skips the steps that are done
    )
