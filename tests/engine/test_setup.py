"""Java, the jars and memory: what a machine may lack."""

import base64
import functools
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from netexp_spark import SetupError
from netexp_spark.engine import memory
from netexp_spark.engine.session import engine_of
from netexp_spark.engine.spark import jars
from netexp_spark.engine.spark.java import find_java
from netexp_spark.runtime.machine import machine_bytes


def test_missing_java_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SetupError, match=r"none is on the PATH.*Install Java 17"):
        find_java()


@pytest.mark.parametrize(
    ("version", "shown"),
    [("1.8.0_392", "Java 8, .* old"), ("11.0.21", "Java 11, .* old"), ("25", "Java 25, .* new")],
)
def test_the_wrong_java_says_what_to_install(monkeypatch, write, tmp_path, version, shown):
    write(f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2\n", "bin/java").chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(SetupError, match=f"{shown}.*Install Java 17"):
        find_java()


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A Maven repository on loopback that wants a password, and a home with nothing cached."""
    for artifact, jar in zip(jars.CHECKSUMS, jars.resolve_jars(), strict=True):
        folder = tmp_path / "repository/io/graphframes" / artifact / jars.VERSION
        folder.mkdir(parents=True)
        shutil.copy(jar, folder / f"{artifact}-{jars.VERSION}.jar")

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
    monkeypatch.setenv("MIRROR_PASSWORD", "p<w")
    write(
        f"""<settings xmlns="http://maven.apache.org/SETTINGS/1.0.0">
        <servers><server><id>ours</id><username>ann</username>
          <password>${{env.MIRROR_PASSWORD}}</password></server></servers>
        <mirrors><mirror><id>ours</id><mirrorOf>*</mirrorOf>
          <url>http://127.0.0.1:{mirror.server_port}/</url></mirror></mirrors></settings>""",
        ".m2/settings.xml",
    )
    assert jars.present_jars() == []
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
    with pytest.raises(SetupError, match="has no intact graphframes-spark4"):
        jars.resolve_jars()
    copies = [shutil.copy(jar, tmp_path / f"io.graphframes_{jar.name}") for jar in cached]
    assert jars.resolve_jars() == copies


def test_work_too_large_for_the_driver_is_refused(spark):
    with pytest.raises(SetupError, match=r"Clustering needs .* GiB on the driver"):
        memory.require_driver_room(
            engine_of(spark), "Clustering", held=machine_bytes(), collected=0
        )
