"""gs:// through Google's own connector for Hadoop, against a stand-in server on loopback."""

import io
import json
import subprocess
import sys

import pandas as pd
import platformdirs
import pytest

from tests.platforms.gcs import storage_with
from tests.processes import QUICK_JAVA, environment
from tests.support import ON_EMBEDDED

pytestmark = [pytest.mark.slow, pytest.mark.java, ON_EMBEDDED]

CONNECTOR = "3.1.22"


def connector_jar(folder):
    jar = platformdirs.user_cache_path("netexp") / f"gcs-connector-{CONNECTOR}-shaded.jar"
    if not jar.exists():
        artifact = f"-Dartifact=com.google.cloud.bigdataoss:gcs-connector:{CONNECTOR}:jar:shaded"
        command = "mvn", "--batch-mode", "dependency:copy", f"-DoutputDirectory={jar.parent}"
        subprocess.run([*command, artifact], cwd=folder, check=True)
    return jar


def settings_for(server, jar):
    """With no credentials, the connector has no reason to ask anyone but the server."""
    connector = {
        "impl": "com.google.cloud.hadoop.fs.gcs.GoogleHadoopFileSystem",
        "auth.type": "UNAUTHENTICATED",
        "project.id": "test",
        "client.type": "HTTP_API_CLIENT",
        "storage.root.url": f"{server.url}/",
        "max.requests.per.batch": "1",
        "http.max.retry": "0",
    }
    # Any request for another host would come to the server too, which notes it.
    proxies = (
        f"-D{scheme}.proxyHost=127.0.0.1 -D{scheme}.proxyPort={server.server_port}"
        for scheme in ("http", "https")
    )
    return {f"spark.hadoop.fs.gs.{key}": value for key, value in connector.items()} | {
        "spark.driver.extraClassPath": jar,
        # This connector is for an earlier Hadoop than Spark 4.3's, whose vectored reads differ.
        "spark.hadoop.parquet.hadoop.vectored.io.enabled": "false",
        "spark.driver.extraJavaOptions": " ".join([QUICK_JAVA, *proxies]),
    }


def test_parquet_is_read_from_a_bucket_and_written_to_it(tmp_path):
    edges = pd.DataFrame({"src": [1, 2, 1, 3], "dst": [2, 3, 3, 4]})
    with storage_with({"edges.parquet": edges.to_parquet()}) as server:
        settings = settings_for(server, connector_jar(tmp_path))
        command = [sys.executable, "-m", "netexp_spark", "stats", "gs://bucket/edges.parquet"]
        command += ["--out=gs://bucket/run", *(f"--conf={k}={v}" for k, v in settings.items())]
        done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert (done.returncode, server.unexpected) == (0, []), done.stderr
    assert json.loads(server.objects["run/summary.json"])["graph"]["edges"] == 4
    degrees = pd.concat(
        pd.read_parquet(io.BytesIO(content))
        for name, content in server.objects.items()
        if name.startswith("run/degrees.parquet/part-")
    )
    assert dict(zip(degrees.id, degrees.degree, strict=True)) == {1: 2, 2: 2, 3: 3, 4: 1}
    assert not [name for name in server.objects if ".netexp-" in name]
