"""Reading a pipeline file and filling in its variables. It knows nothing of the commands."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netexp_spark.engine.names import AUTO, ENGINES
from netexp_spark.runtime.errors import InputError, did_you_mean, require_choice
from netexp_spark.runtime.toml import tomllib
from netexp_spark.runtime.version import __version__

FORMAT_VERSION = 1
_KEYS = ("format_version", "out", "engine", "variables", "spark", "steps")
_REFERENCE = re.compile(r"\$\$|\$\{([^{}]*)\}?")
_PREVIOUS, _RAMP = "previous.", "ramp."

Earlier = Callable[[str], str]  # a step's folder in the runs that this one continues, or ""


@dataclass(frozen=True)
class Continuation:
    """One `${previous.STEP|FALLBACK…}` in a step."""

    key: str
    step: str
    fallbacks: list[str]  # the variables that stand in for the step's folder in the first run


@dataclass(frozen=True)
class Step:
    name: str
    out: str
    written: Mapping[str, Any]  # its keys, as they stand in the file
    names: Mapping[str, str]  # the variables, and the folders of the steps before it
    steps: Collection[str]

    @property
    def command(self) -> str:
        """Its job, as a summary names it."""
        return str(self.keys(lambda _: "").get("command", "")).partition(" ")[0]

    def continuations(self) -> Iterator[Continuation]:
        for key, value in self.written.items():
            for reference in _REFERENCE.findall(str(value)):
                names = reference.split("|")
                for at, name in enumerate(names):
                    if name.startswith(_PREVIOUS) and name.removeprefix(_PREVIOUS) in self.steps:
                        given = (later for later in names[at + 1 :] if later in self.names)
                        fallbacks = [later for later in given if not later.startswith("steps.")]
                        yield Continuation(key, name.removeprefix(_PREVIOUS), fallbacks)

    def keys(self, earlier: Earlier, *, is_ramp: bool = False) -> dict[str, Any]:
        """The step's keys, with every ${…} replaced. A key that comes to nothing is left out."""
        names = {f"{_PREVIOUS}{step}": step for step in self.steps}

        def look_up(name: str) -> str:
            if "|" in name:  # the first of these that has a value
                return next(filter(None, [look_up(choice) for choice in name.split("|")]), "")
            if name in names:
                return earlier(names[name])
            if name.startswith(_RAMP) and name not in self.names:
                value = _variable(name.removeprefix(_RAMP), self.names, ())
                return value if is_ramp else ""
            if name.removeprefix("steps.") in self.steps and name not in self.names:
                raise InputError(f"${{{name}}} is not an earlier step. Write steps.NAME, in order.")
            return _variable(name, self.names, names)

        def fill_in(value: Any) -> Any:
            if isinstance(value, list):
                return [filled for item in value if (filled := fill_in(item)) is not None] or None
            if not isinstance(value, str) or not value:
                return value
            return _substitute(value, look_up) or None

        return {
            key: filled
            for key, value in self.written.items()
            if (filled := fill_in(value)) is not None
        }


@dataclass(frozen=True)
class Pipeline:
    out: str
    spark: dict[str, str]
    steps: list[Step]
    engine: str
    file: Path
    defaults: Mapping[str, str]  # of the variables, as they stand in the file
    given: Collection[str]  # the variables of --set

    @property
    def continued_steps(self) -> list[str]:
        """The steps that `${previous.NAME}` names. Without any, each run stands alone."""
        named = {reference.step for step in self.steps for reference in step.continuations()}
        return [step.name for step in self.steps if step.name in named]


def read_pipeline(path: str, given: Mapping[str, str], out: str | None = None) -> Pipeline:
    """`given` sets variables, and `out` takes the place of the file's."""
    try:
        document = tomllib.loads(Path(path).read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path} as TOML: {reason}. Check the file.") from None
    try:
        return _pipeline(document, Path(path).absolute(), given, out)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _pipeline(
    document: dict[str, Any], file: Path, given: Mapping[str, str], out: str | None
) -> Pipeline:
    if (version := document.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"it has format_version {version!r}, but netexp {__version__} reads version "
            f"{FORMAT_VERSION}. Upgrade netexp."
        )
    for key in document.keys() - _KEYS:
        raise InputError(f"a pipeline has no key {key!r}. {did_you_mean(key, _KEYS)}")
    defaults, spark, steps = (_table(document, key) for key in ("variables", "spark", "steps"))
    used = set("|".join(_REFERENCE.findall(str(document))).split("|")) | set(defaults)
    used |= {name.removeprefix(_RAMP) for name in used}
    for name in given.keys() - used:
        raise InputError(f"nothing uses the variable {name!r} of --set. {did_you_mean(name, used)}")
    names = {"here": str(file.parent), **given}

    def fill_in(value: object) -> str:
        text = str(value).lower() if isinstance(value, bool) else str(value)
        return _substitute(text, lambda name: _variable(name, names, ()))

    for name, value in defaults.items():
        if isinstance(value, list | dict):
            raise InputError(f"the variable {name!r} must be a single text, number or date.")
        if name not in given:
            names[name] = fill_in(value)
    root, _, run_name = ("" if out else str(document.get("out", ""))).rstrip("/").rpartition("/")
    out = (out or fill_in(document.get("out", ""))).rstrip("/")
    if not out or not steps:
        lack = "[steps.NAME] table" if out else "`out`, the folder to hold the steps' run folders"
        raise InputError(f"it has no {lack}. Add one.")
    listed = []
    for name in steps:
        if not re.fullmatch(r"[A-Za-z0-9][\w-]*", name):
            raise InputError(f"the step {name!r} names a folder, so use letters, digits, - and _.")
        listed.append(Step(name, f"{out}/{name}", _table(steps, name), dict(names), list(steps)))
        names[f"steps.{name}"] = listed[-1].out
    require_choice("engine", engine := fill_in(document.get("engine", AUTO)), ENGINES)
    settings = {key: fill_in(value) for key, value in _flatten(spark).items()}
    written = {name: str(value) for name, value in defaults.items()}
    pipeline = Pipeline(out, settings, listed, engine, file, written, list(given))
    if root and pipeline.continued_steps:
        _require_one_folder(run_name, fill_in(run_name).rstrip("/"))
    return pipeline


def _require_one_folder(written: str, name: str) -> None:
    """A run looks for the earlier ones beside it, so 2027/02/01 would not find 2027/01/31."""
    if not name or "/" in name or name.startswith("."):
        raise InputError(
            f"{written} names the run's folder, which must lie beside those of the earlier runs, "
            f"but it is {name!r}. Give a name with no slash or leading dot, such as 2027-01-04."
        )


def _table(parent: dict[str, Any], key: str) -> dict[str, Any]:
    table = parent.get(key, {})
    if not isinstance(table, dict):
        raise InputError(f"{key!r} must be a table, such as [variables] or [steps.NAME].")
    return table


def _flatten(table: dict[str, Any], prefix: str = "spark") -> dict[str, Any]:
    """TOML reads a key with dots as tables inside tables. Put such keys back together."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = f"{prefix}.{key}".replace("spark.spark", "spark", 1)
        flat |= _flatten(value, name) if isinstance(value, dict) else {name: value}
    return flat


def _substitute(text: str, look_up: Callable[[str], str]) -> str:
    """Replace each ${…} in one pass, so that a value is never itself searched for more."""

    def value(found: re.Match[str]) -> str:
        if found[0] == "$$":
            return "$"
        if not found[0].endswith("}"):
            raise InputError(f"{text!r} has a ${{ that is not closed. For a dollar sign, write $$.")
        return look_up(found[1])

    return _REFERENCE.sub(value, text)


def _variable(name: str, names: Mapping[str, str], others: Collection[str]) -> str:
    if name not in names:
        remedy = did_you_mean(name, [*names, *others], f"Give it one with --set {name}=VALUE.")
        raise InputError(f"${{{name}}} has no value. {remedy}")
    return names[name]
