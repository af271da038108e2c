"""The configuration file of ABCDGraphGenerator.jl, and the four files that it writes."""

from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from netexp_spark.runtime.errors import InputError, did_you_mean
from netexp_spark.runtime.toml import tomllib

DEFAULT_FILES = {
    "networkfile": "edge.dat",
    "communityfile": "com.dat",
    "degreefile": "deg.dat",
    "communitysizesfile": "cs.dat",
}
_TRUTH: Callable[[str], bool] = {"true": True, "false": False}.__getitem__
_OPTIONS: dict[str, tuple[str, Callable[[str], object], str]] = {
    "seed": ("seed", int, "a whole number"),
    "n": ("size", int, "a whole number"),
    "t1": ("degree_exponent", float, "a number"),
    "d_min": ("min_degree", int, "a whole number"),
    "d_max": ("max_degree", int, "a whole number"),
    "t2": ("size_exponent", float, "a number"),
    "c_min": ("min_community", int, "a whole number"),
    "c_max": ("max_community", int, "a whole number"),
    "xi": ("xi", float, "a number"),
    "mu": ("mu", float, "a number"),
    "isCL": ("chung_lu", _TRUTH, "true or false"),
    "islocal": ("local", _TRUTH, "true or false"),
    "nout": ("outliers", int, "a whole number"),
}
_NOT_NEEDED = ("d_max_iter", "c_max_iter")  # our sequences are never drawn again
_TAKEN = ("summary", "report", "edges", "communities", "nodes")
_TAKEN_SUFFIXES = (".json", ".html", ".parquet", ".csv")


def with_configuration(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add the options of any file that `config` names. Those that were given come first."""
    configured = read_config(given["config"])[0] if given.get("config") else {}
    if given.keys() & {"xi", "mu"}:
        configured |= {"xi": None, "mu": None}
    return {name: value for name, value in configured.items() if value is not None} | dict(given)


def read_config(path: str) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the options that a configuration file sets, and the names of its output files.

    Any folder in those names is dropped, as the files go into the run folder.
    """
    try:
        entries = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path} as TOML: {reason}. Check --config.") from None
    options, files = {}, dict(DEFAULT_FILES)
    for key, value in entries.items():
        text = str(value).strip()
        if key in files:
            files[key] = PurePosixPath(text.replace("\\", "/")).name
        elif key in _OPTIONS:
            name, parse, kind = _OPTIONS[key]
            try:
                options[name] = parse(text.lower()) if text else None
            except (KeyError, ValueError):
                raise InputError(f"In {path}, {key} must be {kind}, not {value!r}.") from None
        elif key not in _NOT_NEEDED:
            remedy = did_you_mean(key, [*_OPTIONS, *files, *_NOT_NEEDED])
            raise InputError(f"{path} has the key {key!r}, which ABCD does not take. {remedy}")
    names = [*files.values(), *(stem + suffix for stem in _TAKEN for suffix in _TAKEN_SUFFIXES)]
    for key, name in files.items():
        if name[:1] in ("", ".", "_") or ":" in name or names.count(name) > 1:
            raise InputError(
                f"In {path}, {key} cannot be {name!r}. Give it a plain name of its own."
            )
    return options, files
