"""The pod that spark-submit asks for with conf/kubernetes.conf, from a stand-in API server."""

import json
import os
import re
import subprocess
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from netexp_spark.engine.spark.installation import spark_home
from tests.processes import QUICK_JAVA, environment
from tests.support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.java]


@pytest.fixture
def api():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            made = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            made["metadata"]["uid"] = "1"
            server.made[made["kind"]] = made
            self.answer(201, made)

        do_PATCH = do_POST

        def do_GET(self):
            self.answer(404, {})

        def answer(self, status, body):
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(content := json.dumps(body).encode())))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.made = {}
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()


def test_the_drivers_pod_has_what_netexp_needs(api, tmp_path):
    job = "local:///opt/netexp/jobs/design.py"
    command = [
        *("spark-submit", "--properties-file", ROOT / "conf/kubernetes.conf"),
        *("--master", f"k8s://http://127.0.0.1:{api.server_port}"),
        *("--conf", "spark.kubernetes.submission.waitAppCompletion=false", job, "edges.csv"),
    ]
    variables = environment(KUBECONFIG=os.devnull, SPARK_SUBMIT_OPTS=QUICK_JAVA)
    done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr[-3000:]
    pod = api.made["Pod"]["spec"]
    [driver] = pod["containers"]
    assert (pod["serviceAccountName"], driver["image"]) == ("spark", "YOUR-IMAGE")
    assert driver["args"][-2:] == [job, "edges.csv"]
    assert driver["resources"]["limits"]["memory"] == f"{(4 + 8) * 1024}Mi"
    given = {variable["name"]: variable.get("value") for variable in driver["env"]}
    assert given["NETEXP_JARS"] == "/opt/netexp/jars"
    # The image's user has no home, so each library that caches must be sent elsewhere.
    assert all(given[name].startswith("/tmp/") for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR"))


def test_spark_knows_every_setting_in_the_profiles():
    """It would ignore a misspelt one without a word."""
    text = "".join(path.read_text() for path in (ROOT / "conf").glob("*.conf"))
    keys = {re.sub(r"(?<=Env)\..*", "", key) for key in re.findall(r"(?m)^#? ?(spark\.\S+)", text)}
    for jar in spark_home().glob("jars/spark-*.jar"):
        with zipfile.ZipFile(jar) as classes:
            named = (name for name in classes.namelist() if re.search("[cC]onf", name))
            content = b"".join(map(classes.read, named))
        keys = {key for key in keys if key.encode() not in content}
    # Spark puts this name together from two parts.
    assert keys == {"spark.kubernetes.authenticate.driver.serviceAccountName"}
