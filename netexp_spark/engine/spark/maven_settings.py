"""The mirror and the proxy that Maven would use for Central. Spark's resolver ignores both."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import parse

from netexp_spark.runtime.errors import SetupError


@dataclass(frozen=True)
class Server:
    """A mirror or a proxy, with its login."""

    url: str
    username: str = ""
    password: str = ""
    exempt: tuple[str, ...] = ()  # of a proxy: patterns of the hosts that are reached without it

    @classmethod
    def at(cls, url: str) -> "Server":
        """Make a server from a URL, which may hold a user name and a password."""
        parts = urlsplit(url)
        bare = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        return cls(bare, unquote(parts.username or ""), unquote(parts.password or ""))

    @property
    def url_with_login(self) -> str:
        login = f"{quote(self.username, safe='')}:{quote(self.password, safe='')}@"
        return self.url.replace("://", f"://{login}", 1) if self.username else self.url


def find_mirror() -> Server | None:
    """The mirror of Central: one that names `central` alone, else the first whose pattern fits."""
    mirrors = [mirror for mirror in _entries("mirrors/{*}mirror") if _has_usual_layout(mirror)]
    named = [mirror for mirror in mirrors if _text(mirror, "mirrorOf") == "central"]
    for mirror in named or filter(_covers_central, mirrors):
        name = _text(mirror, "id")
        if _text(mirror, "blocked") == "true":
            raise SetupError(f"In Maven's settings, the mirror {name!r} blocks Central.")
        logins = (own for own in _entries("servers/{*}server") if _text(own, "id") == name)
        login = next(logins, None)
        url = _text(mirror, "url")
        return Server.at(url) if login is None else _with_login(url, login)
    return None


def find_proxy(scheme: str, host: str | None = None) -> Server | None:
    """The first active proxy for the scheme that does not exempt the host.

    If there is no proxy for https, one for http is used.
    """
    proxies = [
        proxy
        for proxy in _entries("proxies/{*}proxy")
        if _text(proxy, "active").lower() != "false"
        and not (host and any(fnmatchcase(host, pattern) for pattern in _exempt_from(proxy)))
    ]
    for protocol in (scheme, "http"):
        for proxy in proxies:
            if (_text(proxy, "protocol") or "http").lower() == protocol:
                address = f"{_text(proxy, 'host')}:{_text(proxy, 'port') or 8080}"
                return replace(_with_login(f"http://{address}", proxy), exempt=_exempt_from(proxy))
    return None


def _entries(path: str) -> Iterator[Element]:
    """Yield the elements at this path in the user's settings.xml, then in Maven's global one."""
    files = [Path.home() / ".m2/settings.xml"]
    if home := os.environ.get("MAVEN_HOME") or os.environ.get("M2_HOME"):
        files.append(Path(home, "conf/settings.xml"))
    for file in filter(Path.is_file, files):
        try:
            yield from parse(file).getroot().iterfind("{*}" + path)
        except (ParseError, ValueError) as error:
            raise SetupError(f"{file} is not valid XML ({error}). Mend it.") from None


def _covers_central(mirror: Element) -> bool:
    return _fits(_text(mirror, "mirrorOf"), "central", wildcards={"*", "external:*"})


def _has_usual_layout(mirror: Element) -> bool:
    return _fits(_text(mirror, "mirrorOfLayouts") or "*", "default", wildcards={"*"})


def _fits(pattern: str, name: str, wildcards: set[str]) -> bool:
    """Whether one of Maven's comma-separated patterns covers the name.

    The first mention of the name, as `name` or `!name`, decides. Without one, any wildcard fits.
    """
    words = [word.strip() for word in pattern.split(",")]
    mention = next((word for word in words if word in (name, f"!{name}")), None)
    return mention == name if mention else bool(wildcards.intersection(words))


def _exempt_from(proxy: Element) -> tuple[str, ...]:
    return tuple(re.findall(r"[^|\s]+", _text(proxy, "nonProxyHosts").lower()))


def _with_login(url: str, entry: Element) -> Server:
    password = _text(entry, "password")
    if re.fullmatch(r"\{[\w+/=]+\}", password):
        raise SetupError(
            f"In Maven's settings, the password of {_text(entry, 'id')!r} is encrypted, and only "
            "Maven can read it."
        )
    return Server(url, _text(entry, "username"), password)


def _text(element: Element, child: str) -> str:
    """The text of a child element, with each ${env.NAME} replaced by that variable."""
    text = element.findtext("{*}" + child, "").strip()
    return re.sub(r"\$\{env\.(\w+)\}", lambda name: os.environ.get(name[1], ""), text)
