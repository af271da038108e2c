import json
import re
import shutil

import pandas as pd
import pytest

from netexp_spark.io.lock import FolderLock
from netexp_spark.pipeline.file import read_pipeline
from netexp_spark.runtime.store import LocalStore
from tests.support import ON_EMBEDDED, ROOT

TWO_STEPS = """
[variables]
salt = "a"

[steps.clusters]
command = "cluster"
edges = "${here}/edges.csv"
k = 2
header = false

[steps.arms]
command = "assign"
clusters = "${steps.clusters}"
salt = "${salt}"
"""
EDGES = "1,2\n2,3\n1,3\n3,4\n4,5\n5,6\n4,6\n"


@pytest.fixture
def pipeline(write):
    write(EDGES, "edges.csv")
    return write(TWO_STEPS, "steps.toml")


def started(run):
    return re.findall(r"^\d{4}-\d\d-\d\dT[\d:]{8}Z step \d/\d (\w+): started$", run.stderr, re.M)


def test_only_what_changed_runs_again(netexp, pipeline, write):
    first = netexp("run", pipeline)
    assert (first.status, started(first)) == (0, ["clusters", "arms"])
    write(EDGES, "edges.csv")
    again = netexp("run", pipeline)
    assert (again.status, started(again), again.stdout.count("Skipped")) == (0, [], 2)
    assert started(netexp("run", pipeline, "--set", "salt=-x ${here} $(y)")) == ["arms"]
    summary = json.loads((first.out / "arms/summary.json").read_text())
    assert summary["options"]["salt"] == "-x ${here} $(y)"

    write("1,2\n3\n", "edges.csv")
    failed = netexp("run", pipeline)
    assert "Step 'clusters'" in failed.error and "clusters: failed" in failed.stderr
    write(EDGES, "edges.csv")
    shutil.rmtree(first.out / "arms/assignment.parquet")
    assert started(netexp("run", pipeline, "--set", "salt=-x ${here} $(y)")) == ["arms"]
    assert sorted(path.name for path in first.out.iterdir()) == ["arms", "clusters"]


def test_an_overlapping_run_is_refused(netexp, pipeline, tmp_path):
    other = FolderLock(LocalStore(), str(tmp_path / "run"), "run")
    other.acquire()
    assert "Another run is writing" in netexp("run", pipeline).error
    other.release()
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            'salt = "${',
            'slat = "${',
            "step 'arms': assign has no option 'slat'. Did you mean 'salt'?",
        ),
        ('"assign"', '"asign"', "Did you mean 'assign'?"),
        ("[variables]", "[variable]", "Did you mean 'variables'?"),
        ("${salt}", "${date}", "--set date=VALUE"),
        ("${steps.clusters}", "${steps.cluster}", "Did you mean 'steps.clusters'?"),
        ("${here}/edges.csv", "${steps.arms}", "not an earlier step"),
        ("${steps.clusters}", "nowhere.csv", "nowhere.csv does not exist"),
        ("${salt}", "${salt", "not closed"),
        ('"${salt}"', '"s"\nscheme = "coin"', "--scheme must be one of"),
        ('"${salt}"', "[1, 2]", "text or a number"),
        ("k = 2", 'k = "two"', "invalid int value"),
        ("k = 2", 'out = "x"', "whole pipeline"),
        ("header = false", "header = 3", "true or false"),
        ("[steps.arms]", '[steps."../arms"]', "names a folder"),
        ("[variables]", "format_version = 2\n[variables]", "Upgrade netexp"),
        ("k = 2", "k = ", "line 8"),
    ],
)
def test_the_whole_file_is_checked_before_any_work(netexp, pipeline, old, new, message):
    pipeline.write_text(TWO_STEPS.replace(old, new))
    run = netexp("run", pipeline)
    assert message in run.error and not run.out.exists()


def test_a_misspelt_variable_is_refused(netexp, pipeline):
    assert "Did you mean 'salt'?" in netexp("run", pipeline, "--set", "slt=b").error


def test_spark_settings_may_be_written_either_way(pipeline):
    pipeline.write_text(
        '[spark]\nsql.shuffle.partitions = 8\n"spark.ui.enabled" = true\n' + TWO_STEPS
    )
    settings = read_pipeline(str(pipeline), {}, "out").spark
    assert settings == {"spark.sql.shuffle.partitions": "8", "spark.ui.enabled": "true"}


def test_the_weekly_refresh_keeps_most_people_in_their_arm(netexp, write):
    edges = pd.read_csv(ROOT / "examples/friends.csv")
    fewer = write(edges.sample(frac=0.98, random_state=0).to_csv(index=False))
    weeks = [
        netexp("run", ROOT / "conf/weekly.toml", "--set", f"date={date}", *more, out=date).out
        for date, more in (("2027-01-04", ()), ("2027-01-11", ("--set", f"edges={fewer}")))
    ]
    earlier, later = (
        pd.read_parquet(week / "assignment/assignment.parquet").set_index("id").arm
        for week in weeks
    )
    summary = json.loads((weeks[1] / "clusters/summary.json").read_text())
    assert (later != earlier[later.index]).mean() <= summary["previous"]["moved_share"] <= 0.1


@pytest.mark.slow
@ON_EMBEDDED
def test_the_rehearsal(netexp):
    run = netexp(
        "run", ROOT / "conf/rehearsal.toml", "--set", "size=3000", "--set", "replicates=30"
    )
    errors = pd.read_parquet(run.out / "errors/errors.parquet").query("estimator == 'difference'")
    bias = errors.set_index("clustering").bias.abs()
    assert bias[str(run.out / "design")] < 0.8 * bias["unit"]
