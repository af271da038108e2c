"""s3a:// against an S3-compatible server on loopback."""

import hashlib
import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.platforms.bucket import bucket_with_edges
from tests.processes import QUICK_JAVA, environment, hadoop_version, jar_from_maven
from tests.support import ON_EMBEDDED

pytestmark = [pytest.mark.slow, pytest.mark.java, ON_EMBEDDED]

# By Hadoop's version: the AWS SDK and the accelerator that its connector was built with.
BUILT_WITH = {"3.4.2": ("2.29.52", "1.2.1"), "3.5.0": ("2.35.4", "1.3.1")}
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
    sdk, accelerator = BUILT_WITH[hadoop_version()]
    yield jar_from_maven(f"org.apache.hadoop:hadoop-aws:{hadoop_version()}")
    yield jar_from_maven(f"software.amazon.awssdk:bundle:{sdk}")
    group = "software.amazon.s3.analyticsaccelerator"
    yield jar_from_maven(f"{group}:analyticsaccelerator-s3:{accelerator}")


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
