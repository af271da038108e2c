"""Downloading a jar: from the user's mirror if there is one, else with the Ivy that Spark ships."""

import base64
import os
import re
import subprocess
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import Request, getproxies, urlopen
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import parse

from netexp_spark.engine.spark.java import find_java
from netexp_spark.runtime.errors import SetupError

_SECONDS_TO_WAIT = 120
_CENTRAL = """<ivysettings><settings defaultResolver="central"/><resolvers>
<ibiblio name="central" m2compatible="true" usepoms="false"/></resolvers></ivysettings>"""


@dataclass(frozen=True)
class Mirror:
    url: str
    username: str = ""
    password: str = ""


def find_mirror() -> Mirror | None:
    """Spark's own variable, else the mirror of Central in Maven's settings, which Spark ignores."""
    if url := os.environ.get("DEFAULT_ARTIFACT_REPOSITORY"):
        parts = urlsplit(url)
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        return Mirror(bare, unquote(parts.username or ""), unquote(parts.password or ""))
    path = Path.home() / ".m2" / "settings.xml"
    if not path.is_file():
        return None
    try:
        settings = parse(path).getroot()
    except (ParseError, ValueError) as error:
        raise SetupError(f"{path} is not valid XML ({error}). Mend it.") from None
    for mirror in settings.iterfind("{*}mirrors/{*}mirror"):
        mirrored = {name.strip() for name in _text(mirror, "mirrorOf").split(",")}
        if mirrored & {"central", "*", "external:*"} and "!central" not in mirrored:
            for server in settings.iterfind("{*}servers/{*}server"):
                if _text(server, "id") == _text(mirror, "id"):
                    login = _text(server, "username"), _text(server, "password")
                    return Mirror(_text(mirror, "url"), *login)
            return Mirror(_text(mirror, "url"))
    return None


def download(
    group: str, artifact: str, version: str, scratch: Path, ivy_settings: str | None = None
) -> bytes:
    """One jar, without its dependencies."""
    if ivy_settings is None and (mirror := find_mirror()):
        path = f"{group.replace('.', '/')}/{artifact}/{version}/{artifact}-{version}.jar"
        return _from_mirror(mirror, path)
    return _through_ivy(group, artifact, version, scratch, ivy_settings)


def _from_mirror(mirror: Mirror, path: str) -> bytes:
    """Ivy would need to be told the realm of a mirror that asks for a password."""
    url = f"{mirror.url.rstrip('/')}/{path}"
    try:
        request = Request(url)
        if mirror.username:
            login = base64.b64encode(f"{mirror.username}:{mirror.password}".encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {login}")
        with urlopen(request, timeout=_SECONDS_TO_WAIT) as response:
            return bytes(response.read())
    except (OSError, ValueError, HTTPException) as error:
        raise SetupError(f"Could not fetch {url}: {error}.") from None


def _through_ivy(
    group: str, artifact: str, version: str, scratch: Path, ivy_settings: str | None
) -> bytes:
    from pyspark.find_spark_home import _find_spark_home

    source = f"the repositories in {ivy_settings}" if ivy_settings else "Maven Central"
    if ivy_settings is None:
        (scratch / "central.xml").write_text(_CENTRAL)
        ivy_settings = str(scratch / "central.xml")
    jar = scratch / f"{artifact}.jar"
    command = [
        *(find_java(), *_proxy_options(), "-cp", str(Path(_find_spark_home(), "jars", "*"))),
        *("org.apache.ivy.Main", "-settings", ivy_settings.removeprefix("file://")),
        *("-cache", str(scratch / "cache"), "-dependency", group, artifact, version),
        *(
            "-notransitive",
            "-confs",
            "default",
            "-types",
            "jar",
            "-retrieve",
            f"{scratch}/[artifact].[ext]",
        ),
    ]
    try:
        output = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_SECONDS_TO_WAIT
        )
        causes = re.findall(r"Server access error.*|HTTP response.*", output.stdout + output.stderr)
    except subprocess.TimeoutExpired:
        causes = [f"no answer in {_SECONDS_TO_WAIT} s"]
    if not jar.is_file():
        cause = causes[0].strip() if causes else "not found there"
        raise SetupError(f"Could not fetch {group}:{artifact}:{version} from {source}: {cause}.")
    return jar.read_bytes()


def _text(element: Element, child: str) -> str:
    text = element.findtext("{*}" + child, "").strip()
    return re.sub(r"\$\{env\.(\w+)\}", lambda name: os.environ.get(name[1], ""), text)


def _proxy_options() -> list[str]:
    """Java does not read the usual proxy variables by itself."""
    proxies = getproxies()
    options = []
    for scheme in ("http", "https"):
        proxy = urlsplit(proxies.get(scheme, ""))
        if proxy.hostname:
            options += [f"-D{scheme}.proxyHost={proxy.hostname}"]
            options += [f"-D{scheme}.proxyPort={proxy.port or 80}"]
    if options:
        direct = [f"*{host.strip()}" for host in proxies.get("no", "").split(",") if host.strip()]
        options.append("-Dhttp.nonProxyHosts=" + "|".join(["localhost", "127.*", *direct]))
    return options
