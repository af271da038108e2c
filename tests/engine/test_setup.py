"""Java, the jars and memory: what a machine may lack."""

import base64
import functools
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from netexp_spark import InputError, SetupError
from netexp_spark.engine import memory
from netexp_spark.engine.connect import session as connect
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.spark import jars
from netexp_spark.engine.spark.installation import Build
from netexp_spark.engine.spark.java import find_java
from netexp_spark.runtime.machine import machine_bytes
from tests.processes import free_port
from tests.support import lacking


def test_missing_java_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SetupError, match=r"none is on the PATH.*Install Java 17"):
        find_java()


@pytest.mark.parametrize(
    ("spark_version", "version", "shown"),
    [
        ((3, 5), "1.8.0_392", None),
        ((3, 5), "21.0.1", "Java 21, .* new for Spark 3.5"),
        ((4, 0), "1.8.0_392", "Java 8, .* old for Spark 4.0"),
        ((4, 1), "11.0.21", "Java 11, .* old"),
        ((4, 1), "25", "Java 25, .* new"),
        ((4, 3), "25", None),
    ],
)
def test_java_must_suit_spark(monkeypatch, write, tmp_path, spark_version, version, shown):
    java = write(f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2\n", "bin/java")
    java.chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    monkeypatch.setattr(Build, "detect", lambda: Build(spark_version, "2.13"))
    if shown is None:
        assert find_java() == str(java)
        return
    with pytest.raises(SetupError, match=f"{shown}.*Install Java 17"):
        find_java()


@pytest.mark.parametrize(
    ("core", "wanted"),
    [
        ("2.12-3.5.5-amzn-0", "graphframes-spark3_2.12-0.11.0.jar"),
        ("2.13-3.5.1", "graphframes-spark3_2.13-0.11.0.jar"),
        ("2.13-4.0.0", "graphframes-spark4_2.13-0.12.3.jar"),
    ],
)
def test_the_jars_follow_spark_and_scala(monkeypatch, write, tmp_path, core, wanted):
    write("", f"jars/spark-core_{core}.jar")
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    assert jars.jars_for()[0].file_name == wanted


def test_a_jar_without_a_checksum_is_left_to_spark():
    with pytest.raises(SetupError, match=r"--packages io.graphframes:graphframes-spark3_2.13:"):
        jars.resolve_jars(build=Build((3, 5), "2.13"))


def test_a_connect_server_that_does_not_answer_is_given_up_soon(monkeypatch):
    monkeypatch.setattr(connect, "_SECONDS_TO_WAIT", 0.2)
    address = f"sc://127.0.0.1:{free_port()}"
    with pytest.raises(SetupError, match=f"No Spark Connect server answered at {address} in"):
        connect.start({"spark.master": f"{address}/;user_id=ann"})
    with pytest.raises(InputError, match="Write sc://HOST:PORT"):
        connect.start({"spark.master": "sc:127.0.0.1"})
    with pytest.raises(InputError, match="Both a Spark Connect server and a master"):
        connect.start({"spark.master": "yarn", "spark.remote": address})


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A Maven repository on loopback that wants a password, and a home with nothing cached."""
    for jar, path in zip(jars.jars_for(), jars.resolve_jars(), strict=True):
        folder = tmp_path / "repository/io/graphframes" / jar.artifact / jar.version
        folder.mkdir(parents=True)
        shutil.copy(path, folder / jar.file_name)

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self):
            if self.headers["Authorization"] == "Basic " + base64.b64encode(b"ann:p<w").decode():
                return super().send_head()
            self.send_response(401)
            self.send_header("WWW-Authenticate", 'Basic realm="mirror"')
            self.send_header("Content-Length", "0")
            return self.end_headers()

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path / "repository")
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("XDG_CACHE_HOME", "NETEXP_JARS", "DEFAULT_ARTIFACT_REPOSITORY"):
        monkeypatch.delenv(name, raising=False)
    yield server
    server.shutdown()


@pytest.mark.java
def test_jars_come_through_the_mirror_in_mavens_settings_and_are_cached(
    mirror, write, monkeypatch, tmp_path
):
    if not shutil.which("mvn"):
        lacking("Maven")
    monkeypatch.setenv("MIRROR_PASSWORD", "p<w")
    write(
        f"""<settings xmlns="http://maven.apache.org/SETTINGS/1.0.0">
        <servers><server><id>ours</id><username>ann</username>
          <password>${{env.MIRROR_PASSWORD}}</password></server></servers>
        <mirrors><mirror><id>ours</id><mirrorOf>*</mirrorOf>
          <url>http://127.0.0.1:{mirror.server_port}/</url></mirror></mirrors></settings>""",
        ".m2/settings.xml",
    )
    assert jars.find_local_jars() == []
    fetched = jars.resolve_jars()
    assert [jar.is_relative_to(tmp_path) for jar in fetched] == [True, True]
    shutil.rmtree(tmp_path / "repository")
    assert jars.resolve_jars() == fetched


@pytest.mark.java
def test_a_changed_jar_is_refused_without_showing_the_password(mirror, monkeypatch, tmp_path):
    monkeypatch.setenv(
        "DEFAULT_ARTIFACT_REPOSITORY", f"http://ann:p%3Cw@127.0.0.1:{mirror.server_port}/"
    )
    for jar in tmp_path.rglob("*.jar"):
        jar.write_bytes(b"something else")
    with pytest.raises(SetupError, match=r"wrong checksum.*NETEXP_JARS") as refusal:
        jars.resolve_jars()
    assert "ann" not in str(refusal.value)


@pytest.mark.java
def test_jars_are_taken_from_a_folder(monkeypatch, tmp_path):
    cached = jars.resolve_jars()
    monkeypatch.setenv("NETEXP_JARS", str(tmp_path))
    with pytest.raises(SetupError, match="has no intact graphframes-spark"):
        jars.resolve_jars()
    copies = [shutil.copy(jar, tmp_path / f"io.graphframes_{jar.name}") for jar in cached]
    assert jars.resolve_jars() == copies


def test_work_too_large_for_the_driver_is_refused(spark):
    with pytest.raises(SetupError, match=r"Clustering needs .* GiB on the driver"):
        memory.require_driver_room(
            engine_of(spark), "Clustering", held=machine_bytes(), collected=0
        )
