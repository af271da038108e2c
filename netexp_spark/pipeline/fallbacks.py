"""Making sure that a fallback, such as `start` in `${previous.assignment|start}`, is not ignored.

Only the first run uses it. So each run hands on what it was, and a later run that is given
another is refused: its user means to begin something new, but would continue the old.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from netexp_spark.io import saved_run
from netexp_spark.io.formats import CATALOG
from netexp_spark.pipeline.file import Continuation, Pipeline, Step
from netexp_spark.pipeline.history import content_hash
from netexp_spark.pipeline.lineage import RunLineage
from netexp_spark.pipeline.runs import RECORD, Summary
from netexp_spark.runtime import secrets
from netexp_spark.runtime.errors import InputError, NeedsSpark
from netexp_spark.runtime.store import Store

StoreOf = Callable[[str], Store]


@dataclass(frozen=True)
class Fallback:
    """What a variable was when the runs began. None stands for what is not known."""

    value: str | None = None
    content: str | None = None  # a hash of the files that it named
    # Of a run folder: its salt, and a hash of its findings. Those stay the same when the run is
    # made again, though its rows may then be split into other files.
    salt: str | None = None
    findings: str | None = None
    default: str | None = None  # what the pipeline's file said, which --set may have overridden


def settle_fallbacks(
    pipeline: Pipeline, lineage: RunLineage, store_of: StoreOf
) -> dict[str, dict[str, object]]:
    """Each step's fallbacks by variable, for its record. One that has changed is refused."""
    settled: dict[str, dict[str, object]] = {step.name: {} for step in pipeline.steps}
    for step in pipeline.steps:
        for reference in step.continuations():
            for name in reference.fallbacks:
                if name not in settled[step.name]:
                    fallback = _settle(name, step, reference, lineage, store_of)
                    settled[step.name][name] = asdict(fallback)
    return settled


def _settle(
    name: str, step: Step, reference: Continuation, lineage: RunLineage, store_of: StoreOf
) -> Fallback:
    pipeline = lineage.pipeline
    now = replace(_describe(step.names[name], store_of), default=pipeline.defaults.get(name))
    if (continued := lineage.last_run(reference.step)) is None:
        return now
    first = _first_fallback(name, step, reference, lineage)
    if not now.value:
        return first
    if now.content is None:
        # It has been deleted since, or is a default that --set overrode in the first run only.
        is_old_default = name not in pipeline.given and first.default in (None, now.default)
        if first.value in (None, now.value) or is_old_default:
            return first
    elif first.content is not None:
        is_made_again = now.findings and (first.value, first.findings) == (now.value, now.findings)
        if first.content == now.content or is_made_again:
            return first
    elif first.value != "":
        # Nothing says what it held. Go by what the first run's path holds now, and by the salt.
        salt = continued.summaries[reference.step]["options"].get("salt")
        is_same_salt = not (salt and now.salt) or salt == now.salt
        if is_same_salt and _describe(first.value, store_of).content in (None, now.content):
            return now
    began = first.value or "something else"
    fault = (
        "has changed since the runs began"
        if began == now.value
        else f"is not {began}, from which the runs began"
    )
    raise InputError(
        f"{name} = {now.value} {fault}. It would be ignored, as {pipeline.out} would continue "
        f"{continued.folder_name}. To begin from it, give another root. To continue the runs that "
        f"are there, leave it empty: --set {name}="
    )


def _first_fallback(
    name: str, step: Step, reference: Continuation, lineage: RunLineage
) -> Fallback:
    """From the latest record, or else from the options of the run that used it."""
    for run in reversed(lineage.before):
        if (summary := run.summaries.get(step.name)) is None:
            continue
        if RECORD in summary:
            return Fallback(**summary[RECORD]["fallbacks"].get(name, {}))
        if not run.previous.get(reference.step):
            used = summary["options"].get(reference.key.replace("-", "_")) or ""
            return Fallback(used if isinstance(used, str) else None)
    return Fallback()


def _describe(path: str | None, store_of: StoreOf) -> Fallback:
    value = path and secrets.scrub(path)
    if not path or path.startswith(CATALOG):
        return Fallback(value)
    try:
        store = store_of(path)
        content, saved = content_hash(store, path), saved_run.run_of(store, path)
    except NeedsSpark:
        raise
    except (InputError, OSError):  # it names no files
        return Fallback(value)
    if not saved:
        return Fallback(value, content)
    return Fallback(value, content, saved[1]["options"].get("salt"), _findings_hash(saved[1]))


def _findings_hash(summary: Summary) -> str:
    drawn = [summary["options"].get(name) for name in ("salt", "scheme", "layer", "traffic")]
    found = [summary.get(name) for name in ("arms", "intervals", "graph", "quality")]
    return hashlib.sha256(json.dumps([drawn, found], sort_keys=True).encode()).hexdigest()
