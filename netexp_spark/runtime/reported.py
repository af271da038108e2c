"""Results that can show themselves in a notebook and write their report."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

from netexp_spark.runtime import progress
from netexp_spark.runtime.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound="Reported")


def load_results() -> ModuleType:
    """Reports are built on the jobs, so a job cannot import them. They load when asked for."""
    return import_module("netexp_spark.results.notebook")


@dataclass(frozen=True)
class Origin:
    """The call that made a result."""

    command: str
    options: dict[str, Any]
    warnings: list[str]


class Reported:
    def write_report(self, path: str | os.PathLike[str]) -> Path:
        """Write the page that the command would, as one HTML file, and return its path."""
        page: str = load_results().report_of(self, origin_of(self))
        target = Path(path).expanduser()
        target = target / "report.html" if target.is_dir() else target
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(page, encoding="utf-8", errors="replace")
            draft.replace(target)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose another file."
            ) from None
        return target

    def _repr_html_(self) -> str:
        summary: str = load_results().summary_of(self, vars(self).get("_origin"))
        return summary


def origin_of(result: Reported) -> Origin:
    if not isinstance(origin := vars(result).get("_origin"), Origin):
        raise InputError("Only a result that one of netexp's functions returned has a report.")
    return origin


def reported(command: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Have a job's result remember its options and warnings, which its report states."""

    def decorate(job: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(job)
        def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            with progress.collect_warnings() as warnings:
                result = job(*arguments, **keywords)
            call = inspect.signature(job).bind(*arguments, **keywords)
            options = call.arguments | call.arguments["settings"].given
            vars(result)["_origin"] = Origin(command, options, warnings)
            return result

        return run

    return decorate
