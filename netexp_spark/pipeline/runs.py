"""Reading the runs under a pipeline's root, and what each says that it continues."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from netexp_spark.io import saved_run
from netexp_spark.pipeline.file import Pipeline
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.store import Entry, Store, local_path, real_path

RECORD = "pipeline"  # the key in a step's summary

Summary = dict[str, Any]


@dataclass(frozen=True)
class PipelineRun:
    """One folder under the root, with the steps that it has finished."""

    folder: str
    name: str  # its folder's when it was made, by which later runs know it
    number: int  # its place in the line of runs, from 1, or 0 if it has no record
    continues: str | None
    # For each step, the last run before this one that had finished it.
    previous: dict[str, str | None]
    file: str | None = None  # the name of the pipeline's file
    summaries: dict[str, Summary] = field(default_factory=dict)  # by step

    @property
    def folder_name(self) -> str:
        return self.folder.rpartition("/")[2]


def read_runs(
    store: Store, root: str, name: str, pipeline: Pipeline
) -> tuple[list[PipelineRun], list[str]]:
    """The pipeline's runs, and the folders in which another pipeline has steps of the same names.

    `name` is that of the run that is about to be written.
    """
    runs, others = [], []
    for entry in _folders(store, root):
        summaries = {}
        for step in pipeline.steps:
            folder = f"{entry.path}/{step.name}"
            if summary := saved_run.summary_of(store, folder):
                summaries[step.name] = summary
            # The run that is being written mends or refuses its steps when it comes to them.
            if entry.name != name:
                _require_sound(store, folder, summary)
        if not summaries:
            continue
        records = [summary[RECORD] for summary in summaries.values() if RECORD in summary]
        run = (
            _from_record(entry, records[0], summaries)
            if records
            else _from_options(entry, summaries, pipeline)
        )
        if _is_another_pipelines(store, run, records, pipeline):
            others.append(entry.name)
        elif records or summaries.keys() & pipeline.continued_steps:
            runs.append(run)
    return runs, others


def _folders(store: Store, root: str) -> Iterator[Entry]:
    """A link to a folder beside it, such as `latest`, is not a second run."""
    for entry in store.children(root or "/"):
        is_hidden = entry.name.startswith(".") or entry.name == "lost+found"
        if entry.is_folder and not is_hidden and followed_name(entry.path) == entry.name:
            yield entry


def followed_name(folder: str) -> str:
    """A folder's name, or that of the folder beside it to which it is a link."""
    parent, _, name = local_path(folder).rpartition("/")
    real_parent, _, real_name = real_path(local_path(folder)).rpartition("/")
    return real_name if real_parent == real_path(parent) else name


def _require_sound(store: Store, folder: str, summary: Summary | None) -> None:
    """To pass over a step that cannot be read would undo its ramp, or forget its look."""
    if store.entry(f"{folder}/{saved_run.INCOMPLETE}"):
        saved_run.require_whole(store, folder)
    if summary is None and store.entry(f"{folder}/{saved_run.REPORT}"):
        raise InputError(
            f"{folder}/{saved_run.SUMMARY} is damaged or missing, so netexp cannot tell which run "
            "to continue. Restore it, or move that run out of the root."
        )


def _from_record(entry: Entry, record: Summary, summaries: dict[str, Summary]) -> PipelineRun:
    return PipelineRun(
        entry.path,
        record["run"],
        record["number"],
        record["continues"],
        record["previous"],
        record["file"],
        summaries,
    )


def _from_options(entry: Entry, summaries: dict[str, Summary], pipeline: Pipeline) -> PipelineRun:
    """A run without a record still has, in its options, the folders that it was given."""
    previous: dict[str, str | None] = {}
    for step in (step for step in pipeline.steps if step.name in summaries):
        options = summaries[step.name]["options"]
        for reference in step.continuations():
            previous[reference.step] = _named_run(options, entry.name, reference.step)
    continues = max(filter(None, previous.values()), default=None)
    return PipelineRun(entry.path, entry.name, 0, continues, previous, summaries=summaries)


def _named_run(options: Summary, name: str, step: str) -> str | None:
    """The run whose folder for the step is among the options.

    Such a path is absolute, and the root may since have been moved. So only the name that the root
    then had tells it from a fallback that lies under another root.
    """
    above = [part for part in options["out"].split("/")[:-2] if part not in ("", ".")]
    root = "[^/]*" if not above or above[-1] in ("..", "~") else re.escape(above[-1])
    pattern = rf"(?:[\w+.-]+:)?(?:/.*)?/{root}/([^/]+)/{re.escape(step)}(?:/[^/]*)?"
    for value in options.values():
        for path in value if isinstance(value, list) else [value]:
            if (found := re.fullmatch(pattern, str(path))) and found[1] < name:
                return found[1]
    return None


def _is_another_pipelines(
    store: Store, run: PipelineRun, records: list[Summary], pipeline: Pipeline
) -> bool:
    """A pipeline is known by the steps that it continues, so its file may be edited or renamed."""
    continued = {
        step.name: step for step in pipeline.steps if step.name in pipeline.continued_steps
    }
    if records:
        return not continued.keys() & records[0]["continued_steps"]
    shared = continued.keys() & run.summaries
    if any(run.summaries[name]["command"] != continued[name].command for name in shared):
        return True
    if run.continues or shared == continued.keys():
        return False
    return any(
        entry.is_folder
        and entry.name not in run.summaries
        and saved_run.summary_of(store, entry.path)
        for entry in store.children(run.folder)
    )
