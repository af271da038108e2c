"""Globs, matched by netexp itself so that one means the same files on every file system."""

import re

from netexp_spark.runtime.store import Entry, Store, visible

_PIECE = re.compile(r"\\(?P<escaped>.)|\[(?P<not>[!^])?(?P<among>\]?[^\]]*)\]|.", re.DOTALL)
_CHOICE = re.compile(r"(?<!\\)\{([^{}]*)\}")
_WILDCARDS = {"*": ".*", "?": "."}


def matches(store: Store, pattern: str) -> list[Entry]:
    r"""Hadoop's syntax: *, ?, [a-c], [^a] or [!a], {a,b}, and \ before a sign that is meant.

    A wildcard passes over hidden names, such as the `_temporary` of a job that is still writing.
    """
    if choice := _CHOICE.search(pattern):
        before, after = pattern[: choice.start()], pattern[choice.end() :]
        found = {e for part in choice[1].split(",") for e in matches(store, before + part + after)}
        return sorted(found, key=lambda entry: entry.path)
    base = fixed_part(pattern)
    entries = [entry] if (entry := store.entry(base or "/")) else []
    for segment in filter(None, pattern.removeprefix(base).split("/")):
        entries = [
            e for at in entries if at.is_folder for e in _match_segment(store, at.path, segment)
        ]
    return entries


def fixed_part(pattern: str) -> str:
    """The folder above the first name that has a wildcard, or all of a path that has none."""
    sign = re.search(r"[*?\[{\\]", pattern)
    return pattern if sign is None else pattern[: pattern.rfind("/", 0, sign.start())]


def _match_segment(store: Store, folder: str, segment: str) -> list[Entry]:
    if fixed_part(segment) == segment:
        return [entry] if (entry := store.entry(f"{folder.rstrip('/')}/{segment}")) else []
    try:
        name = re.compile("".join(map(_as_expression, _PIECE.finditer(segment))), re.DOTALL)
    except re.error:
        return []  # such as [z-a], which holds no character
    children = store.children(folder)
    candidates = children if segment.startswith(("_", ".")) else visible(children)
    return [entry for entry in candidates if name.fullmatch(entry.name)]


def _as_expression(piece: re.Match[str]) -> str:
    if piece["among"]:
        among = "".join(sign if sign == "-" else re.escape(sign) for sign in piece["among"])
        return f"[{'^' if piece['not'] else ''}{among}]"
    return _WILDCARDS.get(piece[0]) or re.escape(piece["escaped"] or piece[0])
