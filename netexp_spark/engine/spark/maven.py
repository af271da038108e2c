"""Downloading a jar: from the user's mirror if there is one, else with Ivy, Spark's resolver."""

import base64
import os
import re
import shlex
import subprocess
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener, getproxies

from netexp_spark.engine.spark.installation import spark_home
from netexp_spark.engine.spark.java import find_java
from netexp_spark.engine.spark.maven_settings import Server, find_mirror, find_proxy
from netexp_spark.runtime.errors import SetupError

_SECONDS_TO_WAIT = 120
_CENTRAL = """<ivysettings><settings defaultResolver="central"/><resolvers>
<ibiblio name="central" m2compatible="true" usepoms="false"/></resolvers></ivysettings>"""


def download(
    group: str, artifact: str, version: str, scratch: Path, ivy_settings: str | None = None
) -> bytes:
    """Download one jar, without its dependencies. Ivy may write its files in `scratch`."""
    if ivy_settings is None:
        given = os.environ.get("DEFAULT_ARTIFACT_REPOSITORY")  # Spark's own variable
        if mirror := Server.at(given) if given else find_mirror():
            path = f"{group.replace('.', '/')}/{artifact}/{version}/{artifact}-{version}.jar"
            return _download_from_mirror(mirror, path)
    return _download_with_ivy(group, artifact, version, scratch, ivy_settings)


def _download_from_mirror(mirror: Server, path: str) -> bytes:
    """Fetch a file with urllib. Ivy could not log in without being told the mirror's realm."""
    url = f"{mirror.url.rstrip('/')}/{path}"
    try:
        request, parts = Request(url), urlsplit(url)
        if mirror.username:
            login = base64.b64encode(f"{mirror.username}:{mirror.password}".encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {login}")
        proxy = find_proxy(parts.scheme, parts.hostname or "")
        # Given no proxies, urllib takes those of the environment.
        proxies = ProxyHandler({parts.scheme: proxy.url_with_login} if proxy else None)
        with build_opener(proxies).open(request, timeout=_SECONDS_TO_WAIT) as response:
            return bytes(response.read())
    except (OSError, ValueError, HTTPException) as error:
        raise SetupError(f"Could not fetch {url}: {error}.") from None


def _download_with_ivy(
    group: str, artifact: str, version: str, scratch: Path, ivy_settings: str | None
) -> bytes:
    """Fetch a jar by running Ivy in a JVM of its own, with the user's settings or for Central."""
    source = f"the repositories in {ivy_settings}" if ivy_settings else "Maven Central"
    if ivy_settings is None:
        (scratch / "central.xml").write_text(_CENTRAL)
        ivy_settings = str(scratch / "central.xml")
    # Put only Ivy's jar on the class path: among Spark's other jars it would find an HTTP client
    # that cannot log in to a proxy. A YARN container has no Spark folder, so there we fall back on
    # its CLASSPATH, which has Spark's jars.
    alone = home.glob("jars/ivy-*.jar") if (home := spark_home()) else ()
    jars = next(map(str, alone), os.environ.get("CLASSPATH", ""))
    command = [
        *(find_java(), "-cp", jars, "org.apache.ivy.Main"),
        *("-settings", ivy_settings.removeprefix("file://"), "-cache", str(scratch / "cache")),
        *("-dependency", group, artifact, version, "-notransitive", "-confs", "default"),
        *("-types", "jar", "-retrieve", f"{scratch}/[artifact].[ext]"),
    ]
    # The options may hold a password, so they go in the environment. Other users can read a command
    # line.
    options = f"{os.environ.get('JAVA_TOOL_OPTIONS', '')} {shlex.join(_proxy_options())}"
    try:
        output = subprocess.run(
            command,
            env=os.environ | {"JAVA_TOOL_OPTIONS": options},
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS_TO_WAIT,
        )
        causes = re.findall(r"Server access error.*|HTTP response.*", output.stdout + output.stderr)
    except subprocess.TimeoutExpired:
        causes = [f"no answer in {_SECONDS_TO_WAIT} s"]
    if not (jar := scratch / f"{artifact}.jar").is_file():
        cause = causes[0].strip() if causes else "not found there"
        raise SetupError(f"Could not fetch {group}:{artifact}:{version} from {source}: {cause}.")
    return jar.read_bytes()


def _proxy_options() -> list[str]:
    """Java's options for the user's proxies.

    By itself, Java reads neither Maven's settings nor variables such as `https_proxy`.
    """
    variables, settings = getproxies(), {}
    direct = [f"*{host.strip()}" for host in variables.get("no", "").split(",") if host.strip()]
    for scheme in ("http", "https"):
        if proxy := find_proxy(scheme):
            direct += proxy.exempt
        elif scheme in variables:
            proxy = Server.at(variables[scheme])
        else:
            continue
        address = urlsplit(proxy.url)
        settings[f"{scheme}.proxyHost"] = address.hostname or ""
        settings[f"{scheme}.proxyPort"] = str(address.port or 80)
        settings["http.nonProxyHosts"] = "|".join(direct or ["localhost", "127.*"])
        if proxy.username:
            settings |= {"http.proxyUser": proxy.username, "http.proxyPassword": proxy.password}
            settings["jdk.http.auth.tunneling.disabledSchemes"] = ""
    return [f"-D{name}={value}" for name, value in settings.items()]
