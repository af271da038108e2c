"""Every job under spark-submit on several hosts gives the rows of the embedded engine."""

import shutil

import pytest

from tests.platforms.hosts import Cluster
from tests.platforms.support import assert_same_rows, require_root_and, write_inputs
from tests.support import ROOT

CUT_OFF, KILL = Cluster.cut_off_a_worker, Cluster.kill_an_executor
JOBS = {
    "restreaming": (
        "cluster edges.csv --method nomas -k 5 --workers 2 --passes 3 --local-limit 0",
        (CUT_OFF, "Clustering by", 5),
    ),
    "pregel": (
        "cluster edges.csv --method epsnet --epsilon 2 --local-limit 300",
        (CUT_OFF, "Clustering by", 25),
    ),
    "generate": ("generate ckb --size 5000 --clustering 0.45", (KILL, "Generating", 1)),
    "fdsm": ("fdsm edges.csv --project src --samples auto --top 50", (KILL, "Drawing random", 1)),
    "design": ("design edges.csv --salt s", None),
    "assign": ("assign people.csv --salt s", None),
    "simulate": ("simulate edges.csv --clusters people.csv --replicates 10", None),
    "analyze": ("analyze people.csv --assignment people.csv --metric spend", None),
    "egonets": ("egonets edges.csv", None),
    "suggest": ("suggest edges.csv --score adamic-adar", None),
    "stats": ("stats edges.csv", None),
    "compare": ("compare planted --methods leiden", None),
}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    require_root_and("ip", "unshare", "nsenter")
    made = Cluster(tmp_path_factory.mktemp("cluster"))
    write_inputs(made.store)
    try:
        made.start()
        yield made
    finally:
        made.stop()


def test_every_job_has_a_case():
    listed = {command.split()[0] for command, _ in JOBS.values()} | {"run", "doctor"}
    assert listed == {path.stem for path in (ROOT / "jobs").glob("*.py")}


def test_the_store_is_all_that_the_hosts_share(cluster):
    for folder, is_shared in ((cluster.store, True), (cluster.folder, False)):
        assert cluster.run_on("one", "touch", folder / "mark").returncode == 0
        assert (cluster.run_on("other", "rm", folder / "mark").returncode == 0) == is_shared
    assert b"Read-only" in cluster.run_on("one", "touch", cluster.folder.parent / "mark").stderr


def test_a_folder_that_only_the_driver_has_is_refused(cluster):
    arguments = "edges.csv", "--out", cluster.folder / "own"
    assert "on the driver's own disk" in cluster.submit(
        ROOT / "jobs/stats.py", *arguments, status=2
    )


@pytest.mark.parametrize("name", JOBS)
def test_the_rows_are_the_same_even_if_a_worker_is_lost(cluster, netexp, monkeypatch, name):
    monkeypatch.chdir(cluster.store)
    (job, *arguments), fault = JOBS[name][0].split(), JOBS[name][1]
    if job == "compare":
        planted = netexp("generate", "abcd", "--size", "500", out="planted")
        shutil.copytree(planted.out, cluster.store / "planted")
    local = netexp(job, *arguments)
    log = cluster.submit(ROOT / f"jobs/{job}.py", *arguments, "--out", name, fault=fault)
    assert ("Lost executor" in log) == bool(fault)
    assert_same_rows(cluster.store / name, local)
    assert not list(cluster.store.glob(".netexp-*"))
