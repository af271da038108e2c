"""Mirrors and proxies, all on loopback, as Maven's settings or the environment name them."""

import base64
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from netexp_spark import SetupError
from netexp_spark.engine.spark import maven
from tests.support import lacking

LOGIN = "Basic " + base64.b64encode(b"ann:p w'@").decode()

pytestmark = pytest.mark.java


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
            self.send_header("Content-Length", "3")
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(b"jar")

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    made = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    made.asked, made.url = [], f"http://127.0.0.1:{made.server_port}"
    threading.Thread(target=made.serve_forever, daemon=True).start()
    if not shutil.which("mvn"):
        lacking("Maven")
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


@pytest.fixture
def download(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    return lambda *ivy_settings: maven.download("g", "a", "1", scratch, *ivy_settings)


def test_maven_chooses_the_mirror_and_logs_in_to_the_proxy(server, write, download):
    mirrors = [("all", "*"), ("locked", "central")]
    login = "<username>ann</username><password>p w'@</password>"
    proxies = [(1, "<active>false</active>"), (server.server_port, login)]
    write(settings(server, mirrors, proxies), ".m2/settings.xml")
    assert download() == b"jar"
    assert set(server.asked) == {f"{server.url}/locked"}


def test_the_settings_under_maven_home_count_and_so_does_http_proxy(
    server, write, download, monkeypatch, tmp_path
):
    text = settings(server, [("global", "*")]).replace(server.url, "http://mirror.invalid")
    write(text, "maven/conf/settings.xml")
    monkeypatch.setenv("MAVEN_HOME", str(tmp_path / "maven"))
    monkeypatch.setenv("http_proxy", server.url)
    assert download() == b"jar"
    assert set(server.asked) == {"http://mirror.invalid/global"}


def test_sparks_variable_comes_before_mavens_settings(server, write, download, monkeypatch):
    write(settings(server, [("mavens", "*")]), ".m2/settings.xml")
    monkeypatch.setenv("DEFAULT_ARTIFACT_REPOSITORY", f"{server.url}/sparks/")
    assert download() == b"jar" and server.asked == ["/sparks"]


def test_sparks_resolver_logs_in_to_the_proxy_too(server, write, download, monkeypatch, tmp_path):
    monkeypatch.setenv("http_proxy", server.url.replace("//", "//ann:p%20w'%40@"))
    monkeypatch.chdir(tmp_path)
    write(
        """<ivysettings><settings defaultResolver="ours"/><resolvers><ibiblio name="ours"
        root="http://mirror.invalid/locked" m2compatible="true" usepoms="false"/>
        </resolvers></ivysettings>""",
        "ivy.xml",
    )
    assert download("ivy.xml") == b"jar"
    assert set(server.asked) == {"http://mirror.invalid/locked"}


def test_a_blocked_mirror_is_not_passed_over(server, write, download):
    mirrors = [("wall", "*", "<blocked>true</blocked>"), ("next", "*")]
    write(settings(server, mirrors), ".m2/settings.xml")
    with pytest.raises(SetupError, match=r"Maven's settings.*wall.*Blocked mirror"):
        download()
    assert not server.asked
