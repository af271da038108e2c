"""Downloading a jar: with Maven if the user has set it up, else with Ivy, Spark's resolver."""

import base64
import os
import re
import shlex
import shutil
import subprocess
from http.client import HTTPException
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import Request, getproxies, urlopen

from netexp_spark.engine.spark.installation import spark_home
from netexp_spark.engine.spark.java import find_java
from netexp_spark.runtime.errors import SetupError

_SECONDS_TO_WAIT = 120
_CENTRAL = """<ivysettings><settings defaultResolver="central"/><resolvers>
<ibiblio name="central" m2compatible="true" usepoms="false"/></resolvers></ivysettings>"""
_CAUSE = r"(?:Server access error|HTTP response|Could not (?:transfer|find)|Non-parseable) .*"


def download(
    group: str, artifact: str, version: str, scratch: Path, ivy_settings: str | None = None
) -> bytes:
    """Download one jar, without its dependencies. Maven or Ivy writes its files in `scratch`."""
    name, coordinates = f"{artifact}-{version}.jar", f"{group}:{artifact}:{version}"
    if ivy_settings:
        source, command = f"the repositories in {ivy_settings}", _ivy(coordinates, ivy_settings)
    elif mirror := os.environ.get("DEFAULT_ARTIFACT_REPOSITORY"):  # Spark's own variable
        return _get("/".join([mirror.rstrip("/"), *group.split("."), artifact, version, name]))
    elif command := _maven(coordinates):
        source = "the repository in Maven's settings"
    else:
        (central := scratch / "central.xml").write_text(_CENTRAL)
        source, command = "Maven Central", _ivy(coordinates, str(central.absolute()))
    output = _run(command, scratch)
    for jar in scratch.rglob(name):
        return jar.read_bytes()
    cause = next(iter(re.findall(_CAUSE, output) or output.strip().splitlines()[-1:]), "no reason")
    raise SetupError(f"Could not fetch {coordinates} from {source}: {cause.strip('. ')}.")


def _maven(coordinates: str) -> list[str]:
    """The command, if Maven is installed and the user has settings for it."""
    home = os.environ.get("MAVEN_HOME") or os.environ.get("M2_HOME")
    files = {"--settings": Path.home() / ".m2/settings.xml"}
    files |= {"--global-settings": Path(home, "conf/settings.xml").absolute()} if home else {}
    settings = [word for flag, file in files.items() if file.is_file() for word in (flag, file)]
    program = shutil.which("mvn") or (home and shutil.which("mvn", path=Path(home, "bin")))
    if not (program and settings):
        return []
    # Asked to run the jar as a plugin, Maven fetches it and then fails. Its dependency plugin would
    # first need 11 MB of other jars, which a mirror may not have.
    options = "-Dmaven.repo.local=repository", "-Daether.connector.http.useSystemProperties=true"
    return [program, "--batch-mode", *map(str, settings), *options, f"{coordinates}:fetch"]


def _ivy(coordinates: str, settings: str) -> list[str]:
    # Put only Ivy's jar on the class path: among Spark's other jars it would find an HTTP client
    # that cannot log in to a proxy. A YARN container has no Spark folder, so there we fall back on
    # its CLASSPATH, which has Spark's jars.
    alone = home.absolute().glob("jars/ivy-*.jar") if (home := spark_home()) else ()
    jars = next(map(str, alone), os.environ.get("CLASSPATH", ""))
    return [
        *(find_java(), "-cp", jars, "org.apache.ivy.Main", "-cache", "cache"),
        *("-settings", os.path.abspath(settings.removeprefix("file://"))),
        *("-dependency", *coordinates.split(":"), "-notransitive", "-confs", "default"),
        *("-types", "jar", "-retrieve", "[artifact]-[revision].[ext]"),
    ]


def _run(command: list[str], folder: Path) -> str:
    # The options may hold a password, and other users can read a command line.
    options = f"{os.environ.get('JAVA_TOOL_OPTIONS', '')} {shlex.join(_proxy_options())}"
    variables = os.environ | {"JAVA_TOOL_OPTIONS": options}
    try:
        done = subprocess.run(
            command, cwd=folder, env=variables, capture_output=True, timeout=_SECONDS_TO_WAIT
        )
    except subprocess.TimeoutExpired:
        return f"no answer in {_SECONDS_TO_WAIT} s"
    output = (done.stdout + done.stderr).decode(errors="replace")
    return re.sub("Picked up .*", "", output)  # Java repeats its options, with any password


def _proxy_options() -> list[str]:
    """Java's options for variables such as `https_proxy`, which it does not read itself."""
    proxies, settings = getproxies(), {}
    direct = [f"*{host}" for host in re.findall(r"[^,\s]+", proxies.get("no", ""))]
    for scheme in proxies.keys() & {"http", "https"}:
        proxy = urlsplit(proxies[scheme])
        settings[f"{scheme}.proxyHost"] = proxy.hostname or ""
        settings[f"{scheme}.proxyPort"] = str(proxy.port or 80)
        settings["http.nonProxyHosts"] = "|".join(direct or ["localhost", "127.*"])
        if proxy.username:
            settings["http.proxyUser"] = unquote(proxy.username)
            settings["http.proxyPassword"] = unquote(proxy.password or "")
            settings["jdk.http.auth.tunneling.disabledSchemes"] = ""
    return [f"-D{name}={value}" for name, value in settings.items()]


def _get(url: str) -> bytes:
    """Fetch a URL, which may hold a login. Ivy could not log in without the mirror's realm."""
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    url = parts._replace(netloc=host).geturl()
    try:
        request = Request(url)
        if login:
            token = base64.b64encode(unquote(login).encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {token}")
        with urlopen(request, timeout=_SECONDS_TO_WAIT) as response:
            return bytes(response.read())
    except (OSError, ValueError, HTTPException) as error:
        raise SetupError(f"Could not fetch {url}: {error}.") from None
