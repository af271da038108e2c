"""s3a:// against an S3-compatible server on loopback."""

import hashlib
import io
import json
import re
import shutil
import subprocess
import sys

import pandas as pd
import platformdirs
import pytest

from netexp_spark.engine.spark.installation import spark_home
from tests.platforms.bucket import bucket_with_edges
from tests.processes import QUICK_JAVA, environment, hadoop_version
from tests.support import ON_EMBEDDED, ROOT

pytestmark = [pytest.mark.slow, pytest.mark.java, ON_EMBEDDED]

STEPS = """
out = "s3a://bucket/runs/${date}"
[steps.clusters]
command = "cluster"
edges = "s3a://bucket/edges.csv"
k = 2
previous = "${previous.clusters}"
[steps.arms]
command = "assign"
clusters = "${steps.clusters}"
salt = "s"
format = "csv"
"""


def jar_paths():
    """The connector, as the Kubernetes image's own step fetches it. It is kept for later runs."""
    home = platformdirs.user_cache_path("netexp") / f"s3a-{hadoop_version()}"
    if not list(home.glob("jars/hadoop-aws-*.jar")):
        (home / "jars").mkdir(parents=True, exist_ok=True)
        for pattern in ("jars/ivy-*.jar", "jars/hadoop-client-api-*.jar"):
            shutil.copy(next(spark_home().glob(pattern)), home / "jars")
        steps = (ROOT / "deploy/kubernetes.Dockerfile").read_text().replace("\\\n", "")
        [step] = re.findall(r"(?m)^RUN (.*hadoop-aws.*)", steps)
        subprocess.run(["sh", "-c", step], env=environment(SPARK_HOME=str(home)), check=True)
    return map(str, home.glob("jars/*.jar"))


@pytest.fixture
def client(monkeypatch):
    with bucket_with_edges(monkeypatch) as made:
        yield made


@pytest.fixture(params=["classic", "connect"])
def settings(request, client):
    if request.param == "connect":
        return {"spark.remote": request.getfixturevalue("server")}
    s3a = {
        "endpoint": client.meta.endpoint_url,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "dummy",
        "secret.key": "hush",
    }
    return {f"spark.hadoop.fs.s3a.{key}": value for key, value in s3a.items()} | {
        "spark.driver.extraClassPath": ":".join(jar_paths()),
        "spark.driver.extraJavaOptions": QUICK_JAVA,
    }


def test_a_pipeline_reads_writes_and_replaces_runs_in_a_bucket(client, settings, write):
    def run(*more):
        command = [sys.executable, "-m", "netexp_spark", "run", write(STEPS, "steps.toml"), *more]
        command += [f"--conf={key}={value}" for key, value in settings.items()]
        done = subprocess.run(
            [*command, "--set=date=1"], env=environment(), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def stored(key):
        return client.get_object(Bucket="bucket", Key=f"runs/1/{key}")["Body"].read()

    run()
    earlier = stored("arms/summary.json")
    # As a run leaves it that died on another machine while it moved the earlier result out.
    dead = f"runs/1/.netexp-{hashlib.sha256(b'arms').hexdigest()[:10]}-elsewhere-1-1-0"
    left = {
        f"{dead}/old/summary.json": earlier,
        f"{dead}/begun": b"",
        "runs/1/arms/_INCOMPLETE": b"",
    }
    for key, content in left.items():
        client.put_object(Bucket="bucket", Key=key, Body=content)
    client.delete_object(Bucket="bucket", Key="runs/1/arms/summary.json")
    assert run().startswith("Skipped clusters")
    assert stored("arms/summary.json") != earlier
    arms = pd.read_csv(io.BytesIO(stored("arms/assignment.csv")))
    assert sorted(arms.groupby("arm").id.agg(list)) == [[1, 2, 3], [4, 5, 6]]
    assert json.loads(stored("clusters/summary.json"))["graph"]["edges"] == 7
    assert b"hush" not in stored("arms/summary.json")
    keys = [entry["Key"] for entry in client.list_objects_v2(Bucket="bucket")["Contents"]]
    assert not [key for key in keys if ".netexp-" in key or "_INCOMPLETE" in key]


def test_credentials_for_one_prefix_are_enough_on_connect(server, write, monkeypatch):
    steps = write(STEPS.replace("runs/", "").replace("bucket/", "bucket/org/team/"), "steps.toml")
    with bucket_with_edges(monkeypatch, "org/team") as client:
        for more in (["--set=date=1"], ["--set=date=1", "--force"], ["--set=date=2"]):
            command = [sys.executable, "-m", "netexp_spark", "run", steps, "--master", server]
            done = subprocess.run([*command, *more], env=environment(), capture_output=True)
            assert done.returncode == 0, done.stderr.decode()
        arms = client.get_object(Bucket="bucket", Key="org/team/2/arms/assignment.csv")
        assert sorted(pd.read_csv(arms["Body"]).groupby("arm").id.agg(list)) == [
            [1, 2, 3],
            [4, 5, 6],
        ]
        listed = client.list_objects_v2(Bucket="bucket", Prefix="org/team/")["Contents"]
        assert not [entry for entry in listed if ".netexp-" in entry["Key"]]
