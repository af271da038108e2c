import subprocess
import sys

import networkx as nx
import pandas as pd
import pytest

import netexp_spark as ne
from tests.processes import QUICK_JAVA, environment
from tests.support import FRIENDS, ON_EMBEDDED, ON_SPARK, ROOT, as_dict

ALWAYS = {"format_version", "command", "options", "versions", "seconds", "warnings"}


def test_design_writes_the_promised_folder(netexp, engine):
    run = netexp("design", FRIENDS, "--salt", "launch", "--format", "csv")
    summary, candidates, assignment = run.summary, run.table("candidates"), run.table("assignment")
    assert (
        ALWAYS | {"graph", "chosen", "quality"} <= summary.keys() and "total" in summary["seconds"]
    )
    assert summary["graph"] == {
        "nodes": 4000,
        "edges": len(pd.read_csv(FRIENDS)),
        "self_loops": 0,
        "duplicates": 0,
        "isolated": 0,
    }
    assert summary["inputs"]["edges"]["separator"] == "comma" and "separator comma" in run.stderr
    assert summary["engine"] == engine
    assert (
        " ".join(candidates) == "name method clusters cut leakage max_load effective_clusters "
        "bias std_error rmse mde eligible corrected_std_error corrected_mde corrected_range "
        "least_share"
    )
    chosen = candidates.set_index("name").loc[summary["chosen"]]
    assert chosen.corrected_range <= 1.15 * candidates.corrected_range.min()
    assert [error["mde"] for error in summary["expected"].values()] == pytest.approx(
        [chosen.mde, float(chosen.corrected_mde)]
    )
    assert list(assignment) == ["id", "cluster", "arm"] and assignment.id.tolist() == list(
        range(1, 4001)
    )
    assert assignment.groupby("cluster").arm.nunique().max() == 1
    assert run.stdout.splitlines()[1] == f"Report: {run.out}/report.html"

    again = netexp("assign", run.out, "--salt", "launch", "--format", "csv", "--quiet", out="again")
    assert (again.out / "assignment.csv").read_bytes() == (run.out / "assignment.csv").read_bytes()
    assert again.summary["arms"] == summary["arms"] and again.stderr == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cluster", "nowhere.csv"], "nowhere.csv does not exist"),
        (["cluster", FRIENDS, "-k", "many"], "argument -k: invalid int value: 'many'"),
        (["cluster", FRIENDS, "-k", "4001"], "only 4,000 nodes"),
        (["cluster", FRIENDS, "--encoding", "hex"], "--encoding 'hex' is not a known encoding"),
        (["cluster", FRIENDS, "--conf", "x"], "needs the form KEY=VALUE"),
        (["cluster", FRIENDS, "--where", "user < 0"], "has no edges. Loosen --where"),
        pytest.param(
            ["cluster", "nosuch://bucket/a.csv"],
            "Cannot read nosuch://bucket/a.csv",
            marks=ON_SPARK,
        ),
        (["cluster", FRIENDS, "--engine=embedded", "--master=local"], "takes no master"),
        (["design", FRIENDS, "--icc", "2"], "--icc must be a number from 0 to 1"),
        (["design", FRIENDS, "--scheme", "coin"], "--scheme must be one of"),
        (["assign", FRIENDS], "required: --salt"),
        (["assign", FRIENDS, "--salt", "s"], "appears more than once"),
        (["cluster", "\x1b[2Jnowhere"], r"\x1b[2Jnowhere does not exist"),
    ],
)
def test_wrong_input_gives_one_message_and_no_folder(netexp, tmp_path, arguments, message):
    assert message in netexp(*arguments).error
    assert list(tmp_path.iterdir()) == []


def test_a_wrong_out_is_refused_before_spark_starts(tmp_path):
    command = [sys.executable, "-m", "netexp_spark", "cluster", FRIENDS, "--engine=spark", "--out"]
    without_java = environment(JAVA_HOME=str(tmp_path))
    refused = subprocess.run([*command, FRIENDS], env=without_java, capture_output=True, text=True)
    assert refused.returncode == 2 and "not a netexp run folder" in refused.stderr
    failed = subprocess.run(
        [*command, tmp_path / "run"], env=without_java, capture_output=True, text=True
    )
    assert (
        failed.returncode == 1
        and "Install Java 17" in failed.stderr
        and "Traceback" not in failed.stderr
    )


def test_help_imports_no_spark():
    code = "import sys; from netexp_spark.cli.main import parser; parser(); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"pyspark", "numba", "pandas"} & set(modules)


def test_analyze_imports_none_of_scipys_slow_packages():
    code = (
        "import sys, netexp_spark.api.analyze, netexp_spark.results.analysis; print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.stats", "scipy.signal"} & set(modules)


@ON_SPARK
def test_secrets_are_kept_out_of_the_summary(netexp, write):
    run = netexp("assign", write("id,cluster\n1,1\n"), "--salt=s", "--conf", "spark.x.secret=hush")
    assert run.summary["options"]["conf"] == {"spark.x.secret": "(hidden)"}


@pytest.mark.slow
@pytest.mark.java
@ON_EMBEDDED
def test_spark_submit_gives_the_rows_of_the_python_api(spark, write, tmp_path):
    edges = write("".join(f"{u},{v}\n" for u, v in nx.karate_club_graph().edges))
    made = ne.cluster(ne.read_graph(spark, edges), method="epsnet", epsilon=2, seed=3)
    command = [
        *("spark-submit", "--master", "local[3]", "--properties-file", ROOT / "conf/local.conf"),
        *("--conf", "spark.log.level=ERROR", "--driver-java-options", QUICK_JAVA),
        # The jars are not on its class path, and a round on Pregel needs them.
        *(ROOT / "jobs/cluster.py", edges, "--method", "epsnet", "--local-limit", "77"),
        *("--epsilon", "2", "--seed", "3", "--out", "run"),
    ]
    run = subprocess.run(command, env=environment(), cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert '"engine": "spark"' in (tmp_path / "run/summary.json").read_text()
    table = pd.read_parquet(tmp_path / "run/clusters.parquet")
    assert dict(zip(table.id, table.centre, strict=True)) == as_dict(made, "centre")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run", "table.csv"]


@ON_EMBEDDED
def test_the_email_enron_design(netexp, data):
    run = netexp("design", data / "graphs/email-enron.txt", "--salt", "launch")
    candidates = run.table("candidates").set_index("name")
    assert candidates.rmse[run.summary["chosen"]] < candidates.rmse["unit"] / 2
    assert run.table("assignment").id.nunique() == 36_692
