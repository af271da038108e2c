"""conf/yarn.conf and the packed environment, on Hadoop's own mini-cluster."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from netexp_spark.engine.spark.installation import spark_home
from netexp_spark.engine.spark.java import find_java
from tests.platforms.support import assert_same_rows, write_inputs
from tests.processes import (
    QUICK_JAVA,
    environment,
    hadoop_version,
    jar_from_maven,
    kill_all,
    wait_for,
)
from tests.support import ROOT

SMALL = {
    "spark.yarn.jars": f"local:{spark_home()}/jars/*",  # as on a cluster that has Spark installed
    "spark.executor.instances": 1,  # each one unpacks the environment and compiles every kernel
    "spark.executor.cores": 1,
    "spark.executor.memory": "1g",
    "spark.executor.memoryOverhead": "2g",
    "spark.driver.memory": "1g",
    "spark.driver.memoryOverhead": "2g",
    "spark.sql.shuffle.partitions": 2,
    "spark.ui.enabled": "false",
    "spark.driver.extraJavaOptions": QUICK_JAVA,
    "spark.executor.extraJavaOptions": QUICK_JAVA,
}
EPSNET = "--method", "epsnet", "--epsilon", "2", "--local-limit", "300"  # on Pregel, for the jars
STEPS = """
out = "hdfs:///runs/${mode}"
[steps.clusters]
command = "cluster"
edges = "hdfs:///edges.csv"
method = "epsnet"
epsilon = 2
local-limit = 300
[steps.arms]
command = "assign"
clusters = "${steps.clusters}"
salt = "s"
"""


class Hadoop:
    def __init__(self, folder):
        self.folder, self._java = folder, Path(find_java()).resolve()
        self._variables = environment(
            HADOOP_CONF_DIR=str(folder / "conf"),
            JAVA_HOME=str(self._java.parent.parent),
            SPARK_LOCAL_IP="127.0.0.1",
            NETEXP_JARS=os.devnull,  # so the jars can only come from the profile
        )
        self._variables.pop("PYTHONPATH", None)
        self._classes = [folder / "conf", spark_home() / "jars/*"]

    def start(self):
        (self.folder / "conf").mkdir()
        needed = (
            f"org.apache.hadoop:hadoop-client-minicluster:{hadoop_version()}",
            "org.junit.jupiter:junit-jupiter-api:5.13.3",
            *(f"org.bouncycastle:bc{part}-jdk18on:1.82" for part in ("prov", "pkix", "util")),
            "org.opentest4j:opentest4j:1.3.0",
        )
        classes = os.pathsep.join(map(str, [*self._classes, *map(jar_from_maven, needed)]))
        command = [self._java, *QUICK_JAVA.split(), "--add-opens=java.base/java.lang=ALL-UNNAMED"]
        command += ["-cp", classes, Path(__file__).with_name("MiniCluster.java")]
        with (log := self.folder / "hadoop.log").open("w") as output:
            process = psutil.Popen(
                command, env=self._variables, cwd=self.folder, stdout=output, stderr=output
            )
        wait_for(
            lambda: (self.folder / "conf/yarn-site.xml").exists() or process.poll() is not None
        )
        assert process.poll() is None, log.read_text()[-4000:]
        return process

    def files(self, *words):
        classes = os.pathsep.join(map(str, self._classes))
        return self._run(self._java, "-cp", classes, "org.apache.hadoop.fs.FsShell", *words)

    def submit(self, mode, *words, unpacked_once=True):
        """As docs/spark.md has it, but smaller."""
        options = [word for key, value in SMALL.items() for word in ("--conf", f"{key}={value}")]
        if unpacked_once:
            options += ["--conf", "spark.archives=hdfs:///environment.tar.gz#environment"]
        if mode == "client":
            options += ["--deploy-mode", "client"]
            options += ["--conf", f"spark.pyspark.driver.python={sys.executable}"]
        self._run("spark-submit", "--properties-file", "dist/conf/yarn.conf", *options, *words)

    def _run(self, *command):
        done = subprocess.run(
            command, env=self._variables, cwd=self.folder, capture_output=True, text=True
        )
        logs = sorted(self.folder.glob("**/container_*_000001/stdout"))[-1:]
        said = done.stdout[-2000:], done.stderr[-3000:], *map(Path.read_text, logs)
        assert done.returncode == 0, "\n".join(said)
        return done.stdout


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory):
    made = Hadoop(folder := tmp_path_factory.mktemp("yarn"))
    subprocess.run([sys.executable, ROOT / "deploy/dist.py", folder / "dist"], check=True)
    write_inputs(folder)
    (folder / "steps.toml").write_text(STEPS)
    process = made.start()
    try:
        made.files("-put", "edges.csv", "dist/environment.tar.gz", "hdfs:///")
        yield made
    finally:
        kill_all(process)
        shutil.rmtree(folder / "hdfs", ignore_errors=True)


@pytest.mark.parametrize("mode", ["cluster", "client"])
def test_a_pipeline(hadoop, netexp, tmp_path, mode):
    job = "--files", "steps.toml", "dist/jobs/run.py", "steps.toml", f"--set=mode={mode}"
    hadoop.submit(mode, *job, unpacked_once=mode == "client")  # the other has the profile's own
    hadoop.files("-get", f"hdfs:///runs/{mode}", tmp_path / "found")
    clusters = netexp("cluster", hadoop.folder / "edges.csv", *EPSNET, out="clusters")
    assert_same_rows(tmp_path / "found/clusters", clusters)
    assert_same_rows(tmp_path / "found/arms", netexp("assign", clusters.out, "--salt", "s"))
    assert ".netexp-" not in hadoop.files("-ls", "-R", "hdfs:///runs")


@pytest.mark.parametrize("mode", ["cluster", "client"])
def test_design(hadoop, netexp, tmp_path, mode):
    out = f"hdfs:///runs/design-{mode}"
    hadoop.submit(mode, "dist/jobs/design.py", "hdfs:///edges.csv", "--salt", "s", "--out", out)
    hadoop.files("-get", out, tmp_path / "found")
    local = netexp("design", hadoop.folder / "edges.csv", "--salt", "s")
    # YARN's containers do not inherit the variables that can choose BLAS's kernels.
    # docs/engines.md says how far those may move `corrected`.
    assert_same_rows(tmp_path / "found", local, corrected_tolerance=1e-9)
