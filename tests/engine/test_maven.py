"""Mirrors and proxies, all on loopback, are chosen as Maven itself chooses them."""

import base64
import shutil
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from netexp_spark import SetupError
from netexp_spark.engine.spark import maven
from tests.support import lacking

LOGIN = "Basic " + base64.b64encode(b"ann:p w'@").decode()
PROJECT = """<project><modelVersion>4.0.0</modelVersion><artifactId>child</artifactId>
<parent><groupId>g</groupId><artifactId>a</artifactId><version>1</version></parent></project>"""


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A server that acts as a mirror, and as a proxy that forwards nothing. It records requests."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            is_locked = "locked" in self.path and self.headers["Proxy-Authorization"] != LOGIN
            if not is_locked:
                made.asked.append(self.path.partition("/g/a/")[0])
            is_found = self.path.endswith(".jar")
            self.send_response(407 if is_locked else 200 if is_found else 404)
            self.send_header("Proxy-Authenticate", 'Basic realm="proxy"')
            self.send_header("Content-Length", "0")
            self.end_headers()

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    made = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    made.asked, made.url = [], f"http://127.0.0.1:{made.server_port}"
    threading.Thread(target=made.serve_forever, daemon=True).start()
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("DEFAULT_ARTIFACT_REPOSITORY", "MAVEN_HOME", "M2_HOME", "http_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    yield made
    made.shutdown()


def settings(server, mirrors, proxies=()):
    """Make the text of a settings.xml.

    Each mirror is (name, pattern, any further XML), and each proxy is (port, further XML).
    """
    listed = (
        f"<mirror><id>{name}</id><url>{server.url}/{name}</url>"
        f"<mirrorOf>{pattern}</mirrorOf>{''.join(more)}</mirror>"
        for name, pattern, *more in mirrors
    )
    relays = (
        f"<proxy><id>p{at}</id><host>127.0.0.1</host><port>{port}</port>{more}</proxy>"
        for at, (port, more) in enumerate(proxies)
    )
    return (
        f"<settings><mirrors>{''.join(listed)}</mirrors>"
        f"<proxies>{''.join(relays)}</proxies></settings>"
    )


def download_with_both(server, write, text):
    """Check that netexp and Maven request the same place under these settings, and return it."""
    path = write(text, ".m2/settings.xml")
    maven.download("g", "a", "1", path.parent)
    if not shutil.which("mvn"):
        lacking("Maven")
    options = "--settings", path, f"-Dmaven.repo.local={path.parent}/repository"
    project = write(PROJECT, "project/pom.xml")
    subprocess.run(
        ["mvn", "--batch-mode", *options, "--file", project, "validate"], capture_output=True
    )
    ours, mavens, *_ = server.asked
    assert ours == mavens
    return ours


@pytest.mark.java
@pytest.mark.parametrize(
    "mirrors",
    [
        [("all", "*"), ("chosen", "central")],
        [("others", "*,!central"), ("plain", "external:http:*"), ("chosen", "external:*")],
        [("chosen", "*"), ("listed", "snapshots,central")],
        [("old", "central", "<mirrorOfLayouts>legacy</mirrorOfLayouts>"), ("chosen", "*")],
    ],
)
def test_the_mirror_is_mavens(server, write, mirrors):
    assert download_with_both(server, write, settings(server, mirrors)) == "/chosen"


@pytest.mark.java
@pytest.mark.parametrize(
    ("more", "is_used"),
    [
        ("<username>ann</username><password>p w'@</password>", True),
        ("<nonProxyHosts>*.example.org|127.*</nonProxyHosts>", False),
        ("<protocol>https</protocol>", False),
    ],
)
def test_the_proxy_is_mavens(server, write, more, is_used):
    proxies = [(1, "<active>false</active>"), (server.server_port, more)]
    name = "locked" if is_used else "open"
    asked = download_with_both(server, write, settings(server, [(name, "*")], proxies))
    assert asked == (f"{server.url}/locked" if is_used else "/open")


@pytest.mark.java
def test_sparks_resolver_goes_through_the_proxy_too(server, write, tmp_path):
    more = "<username>ann</username><password>p w'@</password>"
    write(settings(server, [], [(server.server_port, more)]), ".m2/settings.xml")
    ivy = write(
        """<ivysettings><settings defaultResolver="own"/><resolvers><ibiblio name="own"
        root="http://mirror.invalid/locked" m2compatible="true" usepoms="false"/>
        </resolvers></ivysettings>""",
        "ivy.xml",
    )
    with suppress(SetupError):  # the jar is empty
        maven.download("g", "a", "1", tmp_path, str(ivy))
    assert set(server.asked) == {"http://mirror.invalid/locked"}


def test_a_blocked_mirror_is_not_passed_over(server, write, tmp_path):
    mirrors = [("wall", "*", "<blocked>true</blocked>"), ("next", "*")]
    write(settings(server, mirrors), ".m2/settings.xml")
    with pytest.raises(SetupError, match="'wall' blocks Central"):
        maven.download("g", "a", "1", tmp_path)
    assert not server.asked
